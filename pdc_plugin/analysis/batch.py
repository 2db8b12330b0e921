"""Many cases, each a recording, several of one period, or an evidence folder."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Protocol

from detector import Event
from pdc_plugin.analysis.naming import options_for
from pdc_plugin.analysis.run import analyze
from pdc_plugin.errors import InputError
from pdc_plugin.journal.evidence import STATE_FILE, evidence_learned
from pdc_plugin.pipeline.pipeline import FrameHook
from pdc_plugin.recordings import CsvOptions, Recording
from pdc_plugin.site.model import SiteModel
from pdc_plugin.system.logs import get_logger
from pdc_plugin.system.parallel import in_parallel
from pdc_plugin.text import read_text

log = get_logger(__name__)

MAX_STATE_BYTES = 16 << 20
CONSECUTIVE_S = 2.0
Period = tuple[float, float]  # of a case's first and last frame


class Observer(Protocol):
    """Follows one case, in the process that analyses it."""

    def add_events(self, events: Iterable[Event]) -> None: ...

    @property
    def add_frame(self) -> FrameHook: ...


Observing = Callable[[str], AbstractContextManager[Observer]]  # given a name that no other case has


def analyze_files(
    model: SiteModel,
    cases: Sequence[Sequence[str]],
    options: CsvOptions,
    show: Callable[[Event], None],
    advance: Callable[[float], None],
    observing: Observing | None = None,
    jobs: int | None = None,
) -> Iterator[InputError]:
    """Shows the events in order, and yields the error of each case that has one. `advance` counts in cases."""

    def gather(at: int) -> tuple[list[Event], InputError | Period]:
        events: list[Event] = []
        name = f"{at + 1}-{names[at]}" if names.count(names[at]) > 1 else names[at]
        with observing(name) if observing else nullcontext() as observer:

            def take(event: Event) -> None:
                (show if alone else events.append)(event)
                if observer:
                    observer.add_events([event])

            hooks = [observer.add_frame] if observer else []
            try:
                period = analyze_case(model, cases[at], options, take, advance if alone else None, hooks)
            except InputError as failure:
                return events, InputError(str(failure))
        return events, period

    names = [Path(paths[0]).stem for paths in cases]
    alone = len(cases) == 1  # its events are then shown as they are found
    periods = []
    for paths, (events, outcome) in zip(cases, in_parallel(gather, range(len(cases)), jobs), strict=True):
        for event in events:
            show(event)
        advance(0 if alone else 1)
        if isinstance(outcome, InputError):
            yield outcome
        else:
            periods.append((*outcome, paths[0]))
    for (_, last_s, one), (first_s, _, other) in pairwise(sorted(periods)):
        if 0 < first_s - last_s < CONSECUTIVE_S:
            log.warning(
                "These files follow one another, and each is analysed afresh, so an outage in the first seconds of "
                "one is missed. `pdc-plugin backtest` takes them as one time line",
                files=[one, other],
            )
            break


def is_evidence(paths: Sequence[str]) -> bool:
    """Such a case brings its own learned state."""
    return len(paths) == 1 and Path(paths[0]).is_dir()


def analyze_case(
    model: SiteModel,
    paths: Sequence[str],
    options: CsvOptions | None,
    show: Callable[[Event], None],
    advance: Callable[[float], None] | None = None,
    frame_hooks: Sequence[FrameHook] = (),
) -> Period:
    files, state = _evidence(Path(paths[0])) if is_evidence(paths) else (paths, None)
    learned = evidence_learned(Path(paths[0])) if is_evidence(paths) else None
    recordings = [Recording(file, options_for(model, file, options)) for file in files]
    total, done = sum(recording.size_bytes for recording in recordings) or 1, 0.0

    def emit(events: list[Event]) -> None:
        for event in events:
            show(replace(event, recording=paths[0]))

    def advanced() -> None:
        nonlocal done
        before, done = done, sum(recording.read_bytes for recording in recordings) / total
        if advance and done > before:
            advance(done - before)

    analyze(model, recordings, emit, state=state, learned=learned, frame_hooks=frame_hooks, advanced=advanced)
    return min(each.first_s or 0.0 for each in recordings), max(each.last_s or 0.0 for each in recordings)


def _evidence(folder: Path) -> tuple[list[str], dict[str, Any] | None]:
    files, saved = sorted(map(str, folder.glob("*.c37"))), folder / STATE_FILE
    if not files or not saved.exists():
        raise InputError(
            f"{folder}: a folder must be an alarm's evidence, with {STATE_FILE} and .c37 files. "
            "Name the files, or give the folder to `backtest`"
        )
    return files, evidence_state(saved)


def evidence_state(saved: Path) -> Any:
    try:
        return json.loads(read_text(saved, MAX_STATE_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{saved}: damaged: {error}") from None
