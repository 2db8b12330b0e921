"""What operators and the EMS can tell a monitor."""

import math
from collections.abc import Callable
from datetime import UTC, datetime

from detector import Event
from pdc_plugin.errors import InputError
from pdc_plugin.live.run import Run
from pdc_plugin.mapping.buses import Branch
from pdc_plugin.orders import Order
from pdc_plugin.service.models import Models
from pdc_plugin.service.orders import give_order


class OperatorActions:
    """A part of `Monitor`. Each method with `by` waits until it is done, and returns the report of the action.

    While the monitor is not running, those act on its journal. A line is written as `17-27` or `ALDER-BIRCH/2`.
    """

    def __init__(self, models: Models) -> None:
        self._models = models
        self._orders: list[Callable[[Run], object]] = []  # given before the run began

    def acknowledge(self, event_id: str, *, by: str, note: str = "") -> Event:
        """Somebody has seen the alarm. It stays open until its line is back."""
        return self._give(Order("acknowledge", by, event_id, note))

    def clear(self, event_id: str, *, by: str, note: str = "") -> Event:
        """Ends the alarm. The model still has its line open, until the measurements or a breaker say otherwise."""
        return self._give(Order("clear", by, event_id, note))

    def mark_wrong(self, event_id: str, *, by: str, line: str | None = None, note: str = "") -> Event:
        """The model closes the line again. The alarm ends, or moves to `line` if that is given."""
        return self._give(Order("wrong", by, event_id, note, line))

    def add_note(self, event_id: str, note: str, *, by: str) -> Event:
        """To any event, open or ended."""
        return self._give(Order("note", by, event_id, note))

    def shelve(
        self, *, by: str, minutes: float, pmu: str | None = None, line: str | None = None, note: str = ""
    ) -> Event:
        """For that time a PMU is not used, or a line's alarms reach neither `on_alarm` nor the sinks."""
        return self._give(Order("shelve", by, "", note, line, pmu, minutes))

    def unshelve(self, shelf_id: str, *, by: str, note: str = "") -> Event:
        """Ends a shelving early. The id is that of the event which `shelve` returned."""
        return self._give(Order("unshelve", by, shelf_id, note))

    def set_branch_status(
        self, from_bus: int | str, to_bus: int | str, circuit: str | None = None, *, closed: bool, planned: bool = False
    ) -> None:
        """Tells the monitor what SCADA or an operator knows. It confirms or corrects an alarm, or raises one."""
        self._tell(from_bus, to_bus, circuit, lambda run, line: run.pipeline.set_branch_status(line, closed, planned))

    def plan_switching(
        self,
        from_bus: int | str,
        to_bus: int | str,
        circuit: str | None = None,
        *,
        until: datetime,
        start: datetime | None = None,
    ) -> None:
        """If the branch opens between `start` and `until`, by the frames' time, its alarm is marked as planned.

        A time with no zone is UTC, as in the site file. The next plan for the branch replaces this one.
        """
        start_s, until_s = -math.inf if start is None else _seconds("start", start), _seconds("until", until)
        if until_s <= start_s:
            raise InputError("until must be after start")
        self._tell(from_bus, to_bus, circuit, lambda run, line: run.pipeline.plan_switching(line, until_s, start_s))

    def _give(self, order: Order) -> Event:
        model, run = self._models.newest, self._models.run
        return run.order(order) if run else give_order(model.site, order, model)

    def _tell(
        self, from_bus: int | str, to_bus: int | str, circuit: str | None, tell: Callable[[Run, Branch], None]
    ) -> None:
        with self._models.taking:
            branch = self._models.newest.finder.branch(from_bus, to_bus, circuit)
            if run := self._models.run:
                run.engine.call(lambda: tell(run, branch))
            else:
                self._orders.append(lambda run: tell(run, branch))


def _seconds(name: str, moment: datetime) -> float:
    if not isinstance(moment, datetime):
        raise InputError(f"{name} must be a datetime, not {moment!r}")
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
