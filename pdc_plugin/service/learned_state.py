"""Which learned state a running monitor has: the site's file or its own, faded by age, and changed when at rest."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from detector.events import iso_time, utc
from detector.learning.audit import Finding, findings
from detector.learning.learned import Learned
from pdc_plugin.errors import InputError
from pdc_plugin.journal.learned import IN_USE, KeptStates
from pdc_plugin.live.run import Run
from pdc_plugin.report.audit import finding_sentence
from pdc_plugin.service.background import watching
from pdc_plugin.service.learning import Learning
from pdc_plugin.service.lessons import is_from_the_future
from pdc_plugin.service.models import Models
from pdc_plugin.site.model import SiteModel, faded_by, fading_steps
from pdc_plugin.system.logs import get_logger
from pdc_plugin.system.parallel import giving_way
from pdc_plugin.text import counted

log = get_logger(__name__)

KIND = "learned"
MOST_TOLD = 5  # of the new findings in one event, and of those that are gone
LONGEST_UNREST_S = 60.0  # a change then waits only for a decision, as a new case does


@asynccontextmanager
async def following_learned(models: Models, run: Run) -> AsyncIterator[None]:
    state = LearnedState(models, run)
    try:
        await asyncio.to_thread(state.resume)
        async with watching(state.look, run):
            yield
    finally:
        await asyncio.to_thread(state.close)


class LearnedState:
    def __init__(self, models: Models, run: Run) -> None:
        self._models, self._run = models, run
        self._journal = run.pipeline.model.site.journal if run.pipeline.learning else None
        self._learning: Learning | None = None
        self._origin = models.given
        self._wanted = models.given  # as it was fitted
        self._steps = 0  # by which it is faded
        self._told = models.given  # whose findings were the last to be told
        self._news: str | None = None  # why `_wanted` is to be taken up, until it has been
        self._unsaved = False
        self._unrest_since_s: float | None = None
        self._prepared: tuple[SiteModel, SiteModel] | None = None  # a model, and the same with the wanted state
        self._closed = False

    def resume(self) -> None:
        """Before the first frame. Its own last state is taken if that grew from the site's file as it now is."""
        if self._journal:
            kept = KeptStates(self._journal.learned_folder, self._origin)
            try:
                self._wanted, earlier = kept.resume()
            except InputError as error:
                earlier = self._origin
                self._tell(f"Learning begins again, as what the monitor had learned is set aside: {error}.")
            self._learning = Learning(self._run, kept, earlier)
        with self._models.changing():
            newest = self._models.newest
            if self._models.given is self._origin and (model := self._with_wanted(newest)) is not newest:
                self._models.take(model)
            self._told = self._wanted

    def look(self) -> None:
        with giving_way():
            if self._models.given is not self._origin:
                self._start_from(self._models.given)
            self._fade()
            if self._news:
                self._take_up(self._news)
            elif self._learning and (proposed := self._learning.look()):
                events = f" and {counted(proposed.events, 'event')}" if proposed.events else ""
                news = f"The monitor now uses what it has learned from the quiet frames{events}."
                self._want(proposed, news, unsaved=True)

    def close(self) -> None:
        self._closed = True
        if self._learning:
            self._learning.close()

    def _start_from(self, given: Learned) -> None:
        """The lessons so far are dropped, since the new file may have been learned from the same events."""
        self._origin, path = given, self._models.newest.site.grid.learned
        news = f"The monitor now uses the learned file {path.name}." if path else "The learned file is no longer used."
        self._want(given, news)
        if self._journal and self._learning:
            self._learning.close()
            self._learning = Learning(self._run, KeptStates(self._journal.learned_folder, given), given)

    def _want(self, learned: Learned, news: str, *, unsaved: bool = False) -> None:
        self._wanted, self._steps, self._news, self._unsaved, self._prepared = learned, 0, news, unsaved, None

    def _fade(self) -> None:
        time_s = self._run.pipeline.time_s
        if time_s is None or is_from_the_future(time_s):
            return
        if (steps := fading_steps(self._wanted, time_s)) != self._steps:
            self._steps, self._prepared = steps, None
            day = iso_time(utc(self._wanted.time_s))[:10]
            self._news = self._news or f"What was learned up to {day} is now weighed by its age."

    def _take_up(self, news: str) -> None:
        """Or leaves it prepared for the next look."""
        with self._models.changing():
            newest = self._models.newest
            if self._models.given is not self._origin:
                return
            if self._prepared is None or self._prepared[0] is not newest:
                self._prepared = newest, self._with_wanted(newest)
            if self._news is None:
                return
            model = self._prepared[1]
            if model is not newest:
                if not self._may_change() or self._closed:
                    return
                self._models.take(model)
        mismatches = "".join(f" {warning}." for warning in model.learned_warnings())
        self._tell(news + mismatches + _changed_findings(self._told, model))
        self._told, self._news, self._prepared = model.learned, None, None
        if self._unsaved and self._learning:
            self._learning.kept.write(IN_USE, self._wanted)
            self._unsaved = False

    def _with_wanted(self, model: SiteModel) -> SiteModel:
        """Prepared. If that fails, the wanted state is given up for the one that the model has."""
        try:
            return model.knowing(faded_by(self._wanted, self._steps)).prepare()
        except Exception as error:
            log.exception("A learned state could not be prepared; detection goes on")
            self._tell(f"A learned state cannot be used, and the one before stays: {error}.")
            self._wanted, self._news, self._unsaved = model.learned, None, False
            self._steps = fading_steps(model.learned, self._run.pipeline.time_s or model.learned.time_s)
            return model

    def _may_change(self) -> bool:
        """A change of detector would cut short what it has still to say of the last step, or its warm-up."""
        since_s = self._unrest_since_s or time.monotonic()
        is_idle = self._run.status().unhealthy == "no_data"
        may = is_idle or self._run.engine.ask(self._is_at_rest) or time.monotonic() - since_s > LONGEST_UNREST_S
        self._unrest_since_s = None if may else since_s
        return may

    def _is_at_rest(self) -> bool:
        """On the detecting thread."""
        detector = self._run.pipeline.detector
        return detector.at_rest and detector.status().blind != "warming_up"

    def _tell(self, message: str) -> None:
        """It is over as soon as it is told, so it is never among the monitor's problems."""
        pipeline = self._run.pipeline

        def tell() -> None:
            pipeline.notices.report(KIND, None, message)
            pipeline.notices.clear(KIND, None, "Detection goes on.")

        self._run.engine.call(partial(pipeline.in_turn, tell))


def _changed_findings(before: Learned, model: SiteModel) -> str:
    then, now = (_by_suspect(findings(each, model.detector.basis)) for each in (before, model.learned))
    new = [finding for suspect, finding in now.items() if suspect not in then]
    gone = [finding for suspect, finding in then.items() if suspect not in now]
    return _listed("New finding", new, model) + _listed("No longer found", gone, model)


def _by_suspect(found: list[Finding]) -> dict[object, Finding]:
    return {each.suspect.key: each for each in found}


def _listed(heading: str, found: list[Finding], model: SiteModel) -> str:
    told = "".join(f" {heading}: {finding_sentence(each, model)}." for each in found[:MOST_TOLD])
    return told + (f" And {len(found) - MOST_TOLD} more." if len(found) > MOST_TOLD else "")
