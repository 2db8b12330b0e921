"""What operators and the EMS can tell a monitor."""

import math
from datetime import UTC, datetime

from detector import Event
from pdc_plugin.errors import InputError
from pdc_plugin.orders import Accepted, AnyOrder, BreakerOrder, Order, PlanOrder, Receipt
from pdc_plugin.service.models import Models
from pdc_plugin.service.orders import give_order


class OperatorActions:
    """A part of `Monitor`. Each method returns once it is done and on the journal's disk, or raises `InputError`.

    While the monitor is not running, they act on its journal. A `line` is written as `17-27`, as `ALDER-BIRCH/2`,
    by the utility's name, as an event labels it, or as `bus 5`. Two buses may be the terminals of a circuit.
    """

    def __init__(self, models: Models) -> None:
        self._models = models
        self._orders: list[AnyOrder] = []  # given before the run began, with no journal to keep them

    def acknowledge(self, event_id: str, *, by: str, note: str = "") -> Receipt:
        """Somebody has seen the alarm. It stays open until its line is back."""
        return self._give(Order("acknowledge", by, event_id, note))

    def clear(self, event_id: str, *, by: str, note: str = "") -> Receipt:
        """Ends the alarm. The model still has its line open, until the measurements or a breaker say otherwise."""
        return self._give(Order("clear", by, event_id, note))

    def mark_wrong(self, event_id: str, *, by: str, line: str | None = None, note: str = "") -> Receipt:
        """The model closes the line again. The alarm ends, or moves to `line` if that is given."""
        return self._give(Order("wrong", by, event_id, note, line))

    def add_note(self, event_id: str, note: str, *, by: str) -> Receipt:
        """To any event, open or ended."""
        return self._give(Order("note", by, event_id, note))

    def shelve(
        self, *, by: str, minutes: float, pmu: str | None = None, line: str | None = None, note: str = ""
    ) -> Receipt:
        """For that time a PMU is not used, or a line's alarms reach neither `on_alarm` nor the sinks."""
        return self._give(Order("shelve", by, "", note, line, pmu, minutes))

    def unshelve(self, shelf_id: str, *, by: str, note: str = "") -> Receipt:
        """Ends a shelving early. The id is that of the event which `shelve` returned."""
        return self._give(Order("unshelve", by, shelf_id, note))

    def set_branch_status(
        self,
        from_bus: int | str | None = None,
        to_bus: int | str | None = None,
        circuit: str | None = None,
        *,
        line: str | None = None,
        closed: bool,
        planned: bool = False,
    ) -> Accepted:
        """What SCADA or an operator knows. It confirms, corrects or raises an alarm, or is disputed."""
        return self._tell(BreakerOrder(from_bus, to_bus, circuit, bool(closed), bool(planned), line=line))

    def plan_switching(
        self,
        from_bus: int | str | None = None,
        to_bus: int | str | None = None,
        circuit: str | None = None,
        *,
        line: str | None = None,
        until: datetime,
        start: datetime | None = None,
    ) -> Accepted:
        """If the line opens between `start` and `until`, by the frames' time, its alarm is marked as planned.

        A time with no zone is UTC, as in the site file. The next plan for the line replaces this one.
        """
        start_s, until_s = -math.inf if start is None else _seconds("start", start), _seconds("until", until)
        if until_s <= start_s:
            raise InputError("until must be after start")
        return self._tell(PlanOrder(from_bus, to_bus, circuit, start_s, until_s, line=line))

    def _give(self, order: Order) -> Receipt:
        report = self._order(order)
        assert report is not None
        return Receipt(**vars(report), kept=self._keeping())

    def _tell(self, order: BreakerOrder | PlanOrder) -> Accepted:
        finder = self._models.newest.finder
        finder.find(order.from_bus, order.to_bus, order.circuit, order.line)  # a bad one is refused at once
        self._order(order)
        return Accepted(accepted=True, kept=self._keeping())

    def _keeping(self) -> bool:
        """A reload does not change which journal a run has."""
        run = self._models.run
        return run.keeping if run else self._models.newest.site.journal is not None

    def _order(self, order: AnyOrder) -> Event | None:
        with self._models.taking:  # so that no run begins, and finds its journal in use
            model, run = self._models.newest, self._models.run
            if run is None and model.site.journal is None and not isinstance(order, Order):
                self._orders.append(order)
                return None
            if run is None:
                return give_order(model.site, order, model)
        return run.order(order)


def _seconds(name: str, moment: datetime) -> float:
    if not isinstance(moment, datetime):
        raise InputError(f"{name} must be a datetime, not {moment!r}")
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
