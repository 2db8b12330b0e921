"""The newest model of a monitor, which a reload replaces, and so does each new case from the EMS."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from pdc_plugin.errors import InputError
from pdc_plugin.live.run import Run
from pdc_plugin.site.cases import Stamp, newest_cases, stamp
from pdc_plugin.site.model import SiteModel, load_model
from pdc_plugin.site.succession import check_succession
from pdc_plugin.system.logs import get_logger
from pdc_plugin.system.parallel import giving_way

log = get_logger(__name__)

PATIENCE_S = 10.0  # before a case that cannot be used is reported: its writer may only have paused


class Models:
    def __init__(self, model: SiteModel) -> None:
        self.newest = model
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
