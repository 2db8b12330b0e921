"""The newest model of a monitor, which a reload replaces, and so does each new case or learned file."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from detector.learning.learned import Learned
from pdc_plugin.errors import InputError
from pdc_plugin.live.run import Run
from pdc_plugin.site.cases import Stamp, newest_cases, stamp
from pdc_plugin.site.learned import fingerprint
from pdc_plugin.site.model import SiteModel, load_model, site_learned
from pdc_plugin.site.succession import check_succession
from pdc_plugin.system.logs import get_logger
from pdc_plugin.system.parallel import giving_way

log = get_logger(__name__)

PATIENCE_S = 10.0  # before a case that cannot be used is reported: its writer may only have paused
LEARNED_FILE = "[grid] learned"  # the `source` of the event which says that it cannot be used


class Models:
    def __init__(self, model: SiteModel) -> None:
        self.newest = model
        self.given = model.learned  # the site's learned file, as it was last read. The model's may have grown from it
        self.run: Run | None = None
        self._changing = threading.Lock()
        self.taking = threading.Lock()  # held briefly, so that a branch's numbers reach the engine with their model

    @contextmanager
    def changing(self) -> Iterator[None]:
        """From reading a model until it has been taken."""
        with self._changing, giving_way():
            yield

    def take(self, model: SiteModel) -> None:
        with self.taking:
            self.newest = model
            if run := self.run:
                run.engine.call(lambda: run.pipeline.replace_model(model, time.monotonic()))

    def is_given(self, learned: Learned) -> bool:
        """A file that is read again and says the same is not a new one."""
        return fingerprint(learned) == fingerprint(self.given)

    def refuse(self, message: str) -> None:
        if run := self.run:
            run.engine.call(partial(run.pipeline.notices.report, "reload_failed", None, message))


class CaseWatch:
    def __init__(self, models: Models) -> None:
        self._models = models
        self._seen: set[tuple[Stamp, ...]] = set()  # at the last look
        self._refused: dict[tuple[Stamp, ...], str] = {}
        self._failing_since_s: float | None = None

    def look(self) -> None:
        with self._models.changing():
            problem = self._take_newest() if self._models.newest.site.grid.watch else None
        if problem is None:
            self._failing_since_s = None
        elif self._failing_since_s is None:
            self._failing_since_s = time.monotonic()
        elif time.monotonic() - self._failing_since_s > PATIENCE_S:
            self._models.refuse(f"The newest case is not used, and the one before stays: {problem}")

    def _take_newest(self) -> str | None:
        """Of those newer than the one in use. Returns what is wrong with the very newest."""
        model = self._models.newest
        try:
            found = [(stamp(path), stamp(model.site.grid.mapping)) for path in newest_cases(model.site.grid.model)]
        except InputError as error:
            return str(error)
        settled, self._seen = self._seen.intersection(found), set(found)
        self._refused = {stamps: why for stamps, why in self._refused.items() if stamps in self._seen}
        for stamps in found:
            if stamps[0] == model.stamps[0] or (stamps is not found[0] and stamps[0][2] < model.stamps[0][2]):
                break
            if stamps in settled and stamps not in self._refused and self._try(model, stamps):
                break
        return self._refused.get(found[0])

    def _try(self, old: SiteModel, stamps: tuple[Stamp, ...]) -> bool:
        path = stamps[0][0]
        try:
            model = load_model(old.site, path, old.learned)
            if stamp(path) != stamps[0]:
                return False
            check_succession(old, model)
            model.detector.fresh()
        except InputError as error:
            self._refused[stamps] = str(error)
            return False
        known = {warning.removeprefix(str(old.case)) for warning in old.warnings}
        for warning in model.warnings:
            if warning.removeprefix(str(path)) not in known:
                log.warning(warning)
        self._models.take(model)
        log.info("Took a new case", file=str(path), buses=len(model.grid.buses))
        return True


class LearnedFileWatch:
    """It has no part in `CaseWatch`, so that a bad learned file holds up no case."""

    def __init__(self, models: Models) -> None:
        self._models = models
        self._seen: Stamp | None = None  # at the last look
        self._read: Stamp | None = None
        self._failure: tuple[str, float] | None = None  # why it cannot be used, and since when

    def look(self) -> None:
        with self._models.changing():
            grid = self._models.newest.site.grid
            before, self._seen = self._seen, stamp(grid.learned) if grid.learned and grid.watch else None
            if self._seen is None:
                self._read, self._failure = None, None
            elif before == self._seen != self._read:
                self._read = self._seen
                self._take()
        if run := self._models.run:
            self._report(run)

    def _take(self) -> None:
        try:
            learned = site_learned(self._models.newest.site)
        except InputError as error:
            self._failure = str(error), self._failure[1] if self._failure else time.monotonic()
            return
        self._failure = None
        if not self._models.is_given(learned):
            self._models.given = learned

    def _report(self, run: Run) -> None:
        notices = run.pipeline.notices
        if self._failure and time.monotonic() - self._failure[1] > PATIENCE_S:
            message = f"What has been learned stays in use: {self._failure[0]}"
            run.engine.call(partial(notices.report, "reload_failed", LEARNED_FILE, message, reword=True))
        elif not self._failure and ("reload_failed", LEARNED_FILE) in notices.open:
            run.engine.call(partial(notices.clear, "reload_failed", LEARNED_FILE, "The learned file is in order."))
