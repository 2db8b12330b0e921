"""Frames of phasors in, events out."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from detector.alarms.breakers import StatusReport, When
from detector.arrays import Complexes
from detector.errors import ModelError
from detector.events import Action, Event, Status
from detector.grid import Grid
from detector.grid.elements import Element
from detector.learning.basis import Basis
from detector.learning.learned import NOTHING_LEARNED, Learned
from detector.learning.sightings import Sighting
from detector.network.regions import neighbourhoods
from detector.parameters import SHIPPED, Parameters
from detector.running import decisions, frames, handover, orders
from detector.running.parts import Parts
from detector.running.prepared import Prepared
from detector.screen import ArchiveScreen
from detector.sensors import CurrentSensor, VoltageSensor
from detector.settings import Settings


class Detector:
    """Watches one grid. It has no clock and does no I/O, so the same frames always give the same events.

    Voltages may be in any unit and have any fixed angle offset. A missing value is NaN.
    """

    def __init__(
        self,
        grid: Grid,
        sensors: Sequence[VoltageSensor],
        settings: Settings | None = None,
        *,
        rate_hz: float = 30.0,
        currents: Sequence[CurrentSensor] = (),
        parameters: Parameters = SHIPPED,
        learned: Learned = NOTHING_LEARNED,
    ) -> None:
        self.grid = grid
        self.sensors = tuple(sensors)
        self.settings = settings or Settings()
        self.parameters = parameters
        self._prepared = Prepared(grid, sensors, currents, self.settings, parameters, rate_hz, learned)
        self.rate_hz = rate_hz
        self._parts = Parts(self._prepared, rate_hz, paced=False)

    @property
    def modelled_buses(self) -> int:
        """How many of the grid's it solves for. A large grid is reduced to what the sensors can tell apart."""
        return len(self._prepared.reduction.grid.buses)

    @property
    def basis(self) -> Basis:
        """What it has been told was learned, in its own model's positions. Lessons are fitted with it."""
        return self._prepared.basis

    def fresh(self, rate_hz: float | None = None, *, paced: bool = False, learning: bool = False) -> "Detector":
        """A detector that has seen nothing, made at once from this one's prepared grid.

        One that is `paced` decides on another thread if it solves over 2,500 buses, so that `update` is not held up.
        Each decision then comes a fixed number of frames later, and `flush` is to be called when the frames stop.
        One that is `learning` keeps what it sees for `take_sightings`.
        """
        other = copy.copy(self)
        other.rate_hz = rate_hz or self.rate_hz
        other._parts = Parts(self._prepared, other.rate_hz, paced, learning)
        return other

    def update(
        self, time_s: float, volts: ArrayLike, currents: ArrayLike | None = None, unbalance: ArrayLike | None = None
    ) -> list[Event]:
        """Takes one frame, with its time in seconds since 1970. A frame no newer than the last is ignored.

        `unbalance` has two rows, the zero and the negative sequence, and a column for each sensor that is
        `three_phase`, voltages first. They are in the unit of that sensor's positive sequence, and refer to phase A.
        """
        frames.update(self._parts, time_s, volts, currents, unbalance)
        return self._parts.take_events()

    def process(
        self,
        times_s: ArrayLike,
        volts: ArrayLike,
        currents: ArrayLike | None = None,
        unbalance: ArrayLike | None = None,
    ) -> list[Event]:
        """`update` for each row."""
        times = np.asarray(times_s, np.float64).tolist()
        rows = np.ascontiguousarray(volts, np.complex128)
        amps, others = (
            [None] * len(times) if each is None else np.ascontiguousarray(each, np.complex128)
            for each in (currents, unbalance)
        )
        if not len(times) == len(rows) == len(amps) == len(others):
            raise ModelError(f"there are {len(times)} times for {len(rows)} frames")
        return [event for frame in zip(times, rows, amps, others, strict=True) for event in self.update(*frame)]

    def corrected(
        self, volts: Complexes, currents: Complexes, unbalance: Complexes
    ) -> tuple[Complexes, Complexes, Complexes]:
        """A frame as `update` now reads it: with phases that are swapped, reversed or named differently put right."""
        return frames.corrected(self._parts, volts, currents, unbalance)

    def flush(self) -> list[Event]:
        """Waits for a decision that a paced detector has begun, and gives its events."""
        decisions.finish(self._parts)
        return self._parts.take_events()

    def take_sightings(self, *, final: bool = False) -> list[Sighting]:
        """What it has seen since the last call that can be learned from. Nothing comes while it is `deciding`.

        `final` is for when no more frames will come.
        """
        sightings = self._parts.sightings
        if sightings is None or (self.deciding and not final):
            return []
        if final and not self.deciding:
            sightings.keep_quiet(math.inf)
        return sightings.take()

    def status(self) -> Status:
        return self._parts.status()

    def closed_since_model(self) -> tuple[str, ...]:
        """The labels of the branches that the model has out, and that have been seen to close or told to be closed."""
        switched = self._parts.network.reported_switching.items()
        return tuple(self._parts.network.listed.branch_name(branch).label for branch, closed in switched if closed)

    @property
    def deciding(self) -> bool:
        """Whether a decision is under way, which `inherit` would lose. None lasts more than a few seconds."""
        return self._parts.step_pending

    @property
    def at_rest(self) -> bool:
        """Whether it has nothing more to say of the last step: no decision, comparison or reclosure is pending."""
        on_trial = any(alarm.returned_s is not None for alarm in self._parts.alarms.open.values())
        waiting = self._parts.catch_up.unseen or self._parts.breakers.waiting
        return not (self.deciding or on_trial or self._parts.disturbances.event or waiting)

    def screen(self) -> ArchiveScreen:
        """What tells the frames of an archive that this detector must see from those that it may skip."""
        prepared = self._prepared
        regions = [prepared.regions.sensors(each) for each in range(len(prepared.regions))]
        areas = prepared.areas or neighbourhoods(prepared.channels)
        three_phase = prepared.channels.three_phase
        return ArchiveScreen(areas, regions, len(self.sensors), prepared.parameters.watching, three_phase)

    def set_branch_status(
        self,
        branch: int,
        closed: bool,
        *,
        planned: bool = False,
        one_end: bool = False,
        in_doubt: bool = False,
        when: When = "lately",
        source: str = "",
    ) -> None:
        """Tells what a breaker says of a branch, given by `Grid.find_branch`. The measurements may overrule it.

        With `one_end`, nothing is known of the breaker at the other end, so a closed one does not show a closed line.
        With `in_doubt`, an open one may not open the line. `when` it moved is "now", "lately" or "unknown".
        `source` names what goes on giving this status until it changes, such as a table.
        """
        report = StatusReport(closed, planned, in_doubt and not closed, source)
        self._parts.breakers.take(self._prepared.listed_branch(branch), report, one_end, when)

    def withdraw_status(self, source: str, keeping: Iterable[int] | None = None) -> None:
        """Forgets a source, or what it has said of all but these branches, in this run or before the `snapshot`."""
        self._parts.breakers.withdraw(
            source, None if keeping is None else set(map(self._prepared.listed_branch, keeping))
        )

    @property
    def status_sources(self) -> frozenset[str]:
        """Those for which `withdraw_status` has been told what to keep."""
        return frozenset(self._parts.breakers.sources)

    def plan_switching(self, branch: int, until_s: float) -> None:
        """If the branch, or the circuit that it is part of, opens before this time, it is reported as planned."""
        self._parts.alarms.plans[self._holding(branch)] = until_s

    def act(self, event_id: str, action: Action, right_branch: int | Element | None = None) -> list[Event]:
        """An operator's word on an open alarm, a line found open or a shelving. It gives no event for any other id.

        `right_branch` goes with `wrong`, and is the one that did open.
        """
        orders.act(self._parts, event_id, action, None if right_branch is None else self._holding(right_branch))
        return self._parts.take_events()

    def shelve(self, action: Action, *, pmu: str | None = None, branch: int | Element | None = None) -> list[Event]:
        """Sets aside a sensor with the others of its device, or marks a branch's alarms, until `action.until`."""
        orders.shelve(self._parts, action, pmu, None if branch is None else self._holding(branch))
        return self._parts.take_events()

    def end_shelves(self, now: datetime) -> list[Event]:
        """Those whose time is up. Nothing else ends them, as the detector has no clock."""
        orders.end_shelves(self._parts, now)
        return self._parts.take_events()

    def marked(self, event: Event) -> Event:
        """With `shelved` set, if it is about a line or PMUs that are."""
        return self._parts.shelves.marked(event)

    def snapshot(self) -> dict[str, Any]:
        """The open alarms, the switching that it has followed and the last standing readings, for `json.dumps`."""
        return handover.snapshot(self._parts)

    def restore(self, snapshot: Mapping[str, Any], *, unbroken: bool = False) -> None:
        """Takes up a `snapshot`, on a fresh detector. What has switched since is then found from the measurements.

        With `unbroken`, the frames since then are known to show no step, so nothing has.
        """
        handover.restore(self._parts, snapshot)
        self._parts.unbroken = unbroken

    def inherit(self, previous: "Detector", shift_s: float = 0.0) -> None:
        """Takes over from a detector of another model, mapping or rate. Sensors of the same name need no warm-up.

        `shift_s` is how far the clock has been moved since the other's last frame.
        """
        decisions.finish(previous._parts)
        handover.inherit(self._parts, previous._parts, shift_s)

    def passing_events(self) -> list[Event]:
        """The events other than line outages that are raised and not yet cleared."""
        return self._parts.passing_events()

    def _holding(self, branch: int | Element) -> Element:
        """A branch stands for the equipment that it is known to be part of."""
        if isinstance(branch, Element):
            branches, sides = zip(*branch.ends, strict=True)
            return self._prepared.equipment.whole(Element.of_ends(map(self._prepared.listed_branch, branches), sides))
        return self._prepared.equipment.holding(self._prepared.listed_branch(branch))
