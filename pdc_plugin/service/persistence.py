"""The journal, the evidence and the sinks of a running monitor."""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from detector.alarms.snapshot import VERSION as STATE_VERSION
from pdc_plugin.errors import InputError
from pdc_plugin.journal.evidence import Evidence, prune_evidence
from pdc_plugin.journal.store import Journal
from pdc_plugin.live.run import Run
from pdc_plugin.pipeline.plans import VERSION as PLANS_VERSION
from pdc_plugin.service.background import in_background
from pdc_plugin.service.orders import take_orders
from pdc_plugin.sinks import Sink
from pdc_plugin.sinks.backlog import JournalBacklog
from pdc_plugin.sinks.configured import build_sinks
from pdc_plugin.site import Site
from pdc_plugin.site.schema import JournalSection
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

LOOK_EVERY_S = 1.0
PRUNE_EVERY_S = 600.0
CLAIM_WAIT_S = 10.0  # an order that finds no monitor running has the journal while it loads the model
_RESTARTED = "Closed at a restart of the monitor. It may have ended earlier, and is raised anew if it still holds."
_WITHDRAWN = "Withdrawn, as the monitor's saved state was damaged. The line may still be open."


@asynccontextmanager
async def persisting(site: Site, report: Callable[[str], str], run: Run) -> AsyncIterator[None]:
    sinks = build_sinks(site.sink, report)
    async with AsyncExitStack() as stack:
        if site.journal:
            journal = Journal(site.journal.path, [sink.name for sink in sinks], CLAIM_WAIT_S)
            stack.callback(journal.close)
            _resume(journal, run)
            evidence = _gather_evidence(site.journal, run)
            if evidence:
                stack.push_async_callback(asyncio.to_thread, evidence.close)
            await stack.enter_async_context(in_background(_look_after(site.journal, journal, evidence, run)))
            await stack.enter_async_context(in_background(take_orders(journal, run)))
            for sink in sinks:
                sink._follow(JournalBacklog(sink.name, journal, new=sink.name in journal.new_sinks))
        stack.push_async_callback(_close_all, sinks)
        for sink in sinks:
            run.callbacks.add(sink, alarms_only=False)
        yield


async def _close_all(sinks: Sequence[Sink]) -> None:
    await asyncio.gather(*(asyncio.to_thread(sink.close) for sink in sinks))


def _resume(journal: Journal, run: Run) -> None:
    """Open alarms and shelvings are taken up again. All else is closed, and raised anew if it still holds."""
    if state := journal.state():
        try:
            run.pipeline.restore(state)
        except InputError as error:
            if _is_later(state, STATE_VERSION) or _is_later(state.get("plans"), PLANS_VERSION):
                raise InputError(f"{journal.path}: {error}") from None
            journal.keep_copy()
            state = None
    run.keep_first(journal)
    followed = json.dumps(state)  # it holds the id of each alarm and shelving that the detector has taken up
    closed = partial(replace, state="cleared", action=None, frame_time=datetime.now(UTC))
    stale = [
        closed(event, message=_WITHDRAWN if event.type == "line_outage" else _RESTARTED)
        for event in journal.left_open
        if json.dumps(event.id) not in followed or (event.type != "line_outage" and event.kind != "shelved")
    ]
    if stale:
        run.emit(stale)
    for alarm in run.pipeline.detector.status().alarms:
        log.warning("An alarm is still open, and will be checked against the measurements", id=alarm.id)


def _is_later(saved: object, version: int) -> bool:
    """Whether a later release wrote it, so that it is not damaged."""
    return isinstance(saved, dict) and isinstance(found := saved.get("version"), int) and found > version


def _gather_evidence(section: JournalSection, run: Run) -> Evidence | None:
    if not section.evidence_mb:
        return None
    evidence = Evidence(section.path, run.pipeline.snapshot, lambda: run.pipeline.model.learned)
    run.engine.batch_hooks.append(evidence.add_batch)
    run.pipeline.frame_hooks.append(evidence.add_frame)
    run.event_hooks.append(evidence.add_events)
    return evidence


async def _look_after(section: JournalSection, journal: Journal, evidence: Evidence | None, run: Run) -> None:
    pruned_s, told, notices = -PRUNE_EVERY_S, None, run.pipeline.notices
    while True:
        await asyncio.sleep(LOOK_EVERY_S)
        run.engine.call(run.keep_state)
        if time.monotonic() - pruned_s >= PRUNE_EVERY_S:
            pruned_s = time.monotonic()
            await asyncio.to_thread(_prune, section, journal, [alarm.id for alarm in run.status().detector.alarms])
        if journal.failure:
            await asyncio.to_thread(journal.flush)
        while journal.set_aside:
            run.engine.call(partial(_tell_of_damage, run, journal.set_aside.pop(0)))
        if (failure := journal.failure or (evidence and evidence.failure)) == told:
            continue
        if told := failure:
            message = f"Recording has stopped, and detection goes on: {failure}."
            run.engine.call(partial(notices.report, "storage", None, message))
        else:
            run.engine.call(lambda: notices.clear("storage", None, "Recording works again."))


def _tell_of_damage(run: Run, kept: Path) -> None:
    run.pipeline.notices.report("journal_damaged", None, f"The journal was damaged, and is kept as {kept.name}.")
    run.pipeline.notices.clear("journal_damaged", None, "Recording goes on.")


def _prune(section: JournalSection, journal: Journal, open_ids: list[str]) -> None:
    oldest = datetime.now(UTC) - timedelta(days=section.keep_days)
    journal.prune(oldest, section.max_events)
    try:
        prune_evidence(section.path, oldest.timestamp(), section.evidence_mb * 1e6 or float("inf"), open_ids)
    except OSError as error:
        log.warning("Old evidence could not be removed", reason=str(error))
