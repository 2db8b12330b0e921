"""Tells the detector what a switching table says of each line, as the table, the model and the time change."""

from bisect import bisect_right
from collections.abc import Callable
from pathlib import Path

from detector import Detector
from detector.alarms.breakers import When
from detector.grid.identity import find_again
from pdc_plugin.mapping.breakers import Status, SwitchingTable
from pdc_plugin.mapping.buses import Branch
from pdc_plugin.pipeline.switching import LineStatus, table_source
from pdc_plugin.site.model import SiteModel


class TableStatus:
    """Only a change is told, so a table that is rewritten every second costs no more than reading it."""

    def __init__(self, path: Path) -> None:
        self._source = table_source(path)
        self._told: dict[Branch, Status] = {}
        self._table: SwitchingTable | None = None
        self._model: SiteModel | None = None
        self._period = 0  # how many of the table's `changes_s` had passed

    def news(self, table: SwitchingTable, model: SiteModel, time_s: float | None) -> Callable[[Detector], None] | None:
        """What a detector of this model is to be told. A table that has times waits for the time of a frame."""
        if time_s is None and table.changes_s:
            return None
        period = bisect_right(table.changes_s, time_s or 0.0)
        if table is self._table and period == self._period:
            return None
        statuses, known = table.at(time_s or 0.0), self._known_in(model)
        self._told, self._table, self._model, self._period = statuses, table, model, period
        listed = {model.grid.find_branch(*branch): branch for branch in statuses}
        changes = {
            position: _line_status(statuses[branch], known.get(branch))
            for position, branch in listed.items()
            if known.get(branch) is not statuses[branch]
        }

        def tell(detector: Detector) -> None:
            is_first = self._source not in detector.status_sources
            for position, status in changes.items():
                when: When = "unknown" if is_first or status.one_end else "lately"
                detector.set_branch_status(position, **status._asdict(), when=when, source=self._source)
            detector.withdraw_status(self._source, listed)

        return tell

    def _known_in(self, model: SiteModel) -> dict[Branch, Status]:
        """Under a new model's numbers the closed ones are left out, to be told again: there may be thousands."""
        if self._model is None or self._model is model:
            return self._told
        old = self._model.grid
        opened = {old.find_branch(*branch): each for branch, each in self._told.items() if each is not Status.CLOSED}
        return {model.finder.buses.of(now): opened[then] for then, now in find_again(opened, old, model.grid).items()}


def _line_status(status: Status, before: Status | None) -> LineStatus:
    """A line that has always been listed as closed may be from an export that is older than its trip."""
    if status is Status.CLOSED:
        return LineStatus(closed=True, one_end=before is not Status.OPEN)
    return LineStatus(closed=False, in_doubt=status is Status.DUE)
