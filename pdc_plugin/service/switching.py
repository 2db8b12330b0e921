"""Follows the tables of breaker status and planned work that the site file names."""

import time
from functools import partial
from pathlib import Path

from detector.grid.identity import find_again
from pdc_plugin.errors import InputError
from pdc_plugin.live.run import Run
from pdc_plugin.mapping.breakers import SwitchingTable, read_switching
from pdc_plugin.mapping.buses import Branch
from pdc_plugin.service.models import PATIENCE_S, Models
from pdc_plugin.site.cases import Stamp, stamp
from pdc_plugin.site.model import SiteModel
from pdc_plugin.text import counted


class TableWatch:
    """Only a change is told, so a table that is rewritten every second costs no more than reading it."""

    def __init__(self, path: Path, models: Models) -> None:
        self._path, self._models = path, models
        self._seen: Stamp | None = None
        self._read: tuple[Stamp, SiteModel] | None = None
        self._table, self._told_model = SwitchingTable(), models.newest
        self._failure: tuple[str, float] | None = None  # why it cannot be read, and since when

    def look(self) -> None:
        before, self._seen = self._seen, stamp(self._path)
        model, run = self._models.newest, self._models.run
        if run is None:
            return
        if before == self._seen and self._read != (self._seen, model):
            try:
                table = read_switching(self._path, model.finder)
            except InputError as error:
                self._failure = str(error), self._failure[1] if self._failure else time.monotonic()
            else:
                with self._models.taking:
                    if model is not self._models.newest or stamp(self._path) != self._seen:
                        return
                    run.engine.call(partial(self._tell, run, self._changes(table, model), table))
                self._table, self._told_model, self._failure = table, model, None
            self._read = self._seen, model
        if self._failure and time.monotonic() - self._failure[1] > PATIENCE_S:
            message = f"What it last said stays in use: {self._failure[0]}"
            run.engine.call(partial(run.pipeline.notices.report, "switching", str(self._path), message, reword=True))

    def _changes(self, table: SwitchingTable, model: SiteModel) -> list[tuple[Branch, bool, bool]]:
        """Each with whether it is closed, and whether that is only a hint that the measurements may overrule.

        A line that was listed as open and is now closed is closed. One that was always listed as closed may be from
        an export older than its trip, and one whose row has gone may be in a file that was cut short.
        """
        known = _renamed(self._table.closed, self._told_model, model)
        changes = [
            (branch, closed, not closed or branch not in known)
            for branch, closed in table.closed.items()
            if known.get(branch) != closed or (model is not self._told_model and not _agrees(model, branch, closed))
        ]
        gone = [branch for branch, closed in known.items() if not closed and branch not in table.closed]
        return changes + [(branch, True, True) for branch in gone]

    def _tell(self, run: Run, changes: list[tuple[Branch, bool, bool]], table: SwitchingTable) -> None:
        pipeline, name = run.pipeline, str(self._path)
        pipeline.replace_plans(name, table.planned)
        for branch, closed, one_end in changes:
            pipeline.set_branch_status(branch, closed, False, one_end)
        if table.problems:
            message = f"{counted(len(table.problems), 'row')} cannot be used. {table.problems[0]}"
            pipeline.notices.report("switching", name, message, reword=True)
        else:
            pipeline.notices.clear("switching", name, f"All of {name} is in use.")


def _agrees(model: SiteModel, branch: Branch, closed: bool) -> bool:
    return bool(model.grid.branches.in_service[model.grid.find_branch(*branch)] == closed)


def _renamed(closed: dict[Branch, bool], old: SiteModel, new: SiteModel) -> dict[Branch, bool]:
    """Under a new model's numbers. The closed ones are left out, to be told again as hints: there may be thousands."""
    if old is new:
        return closed
    opened = [old.grid.find_branch(*branch) for branch, each in closed.items() if not each]
    return {new.finder.of(branch): False for branch in find_again(opened, old.grid, new.grid).values()}
