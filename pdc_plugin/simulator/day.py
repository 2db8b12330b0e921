"""A utility's ordinary day: a grid that is not its planning case, seen by PMUs that are not alike."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from detector.grid import Grid, Scope
from detector.grid.equipment import Equipment
from detector.sensors import CurrentSensor, VoltageSensor
from pdc_plugin.simulator import fleet
from pdc_plugin.simulator.circuits import are_sections
from pdc_plugin.simulator.data_faults import DataFault
from pdc_plugin.simulator.events import GridEvent, require
from pdc_plugin.simulator.installation import Installation
from pdc_plugin.simulator.pmu import Pmus
from pdc_plugin.simulator.simulator import Simulator
from pdc_plugin.simulator.system import known_equipment
from pdc_plugin.simulator.taps import with_drawn_taps
from pdc_plugin.simulator.today import Conditions, draw_today, estimated
from pdc_plugin.simulator.truth import ModelErrors

MACHINE_ERROR = 0.1  # saturation alone moves a reactance this far from its data sheet's


@dataclass(frozen=True, eq=False)
class Day:
    """All three grids have the same buses, generators and branches, in the same positions."""

    model: Grid  # the planning case
    truth: Grid
    buses: tuple[int, ...]  # those with a PMU
    currents: tuple[CurrentSensor, ...]
    pmus: Pmus
    installed: tuple[Installation, ...]  # `dataclasses.replace` it with () for PMUs that are all alike
    seed: int
    declared: Collection[int] = ()  # the buses whose line-side voltage the mapping declares
    scope: Scope = field(default_factory=Scope)  # where the PMUs and a study's outages are drawn
    machine_error: float = MACHINE_ERROR  # the standard deviation of each machine's impedance, as a share of it
    three_phase: Collection[int] = ()  # the buses whose voltage is measured in each phase

    @cached_property
    def snapshot(self) -> Grid:
        """A state estimator's: the day's switching, loads and dispatch, on the model's impedances."""
        return _with_equipment_of(self.model, estimated(self.truth, self.model))

    def told(self) -> "Day":
        """The same day, with a model that says what really trips together."""
        return replace(self, model=_with_equipment_of(self.truth, self.model))

    def with_three_phases(self, share: float) -> "Day":
        """The same day, with that share of its PMUs measuring each phase, and the rest none."""
        buses, currents = fleet.draw_three_phase(self.buses, self.currents, share, self.seed)
        return replace(self, three_phase=buses, currents=currents)

    @cached_property
    def equipment(self) -> Equipment:
        """What really trips together."""
        return known_equipment(self.truth, self.buses)

    @property
    def sensors(self) -> list[VoltageSensor]:
        """The voltages as a mapping gives them to a detector."""
        sides = {each.bus: each.line_side for each in self.installed if each.bus in self.declared}
        sensors = []
        for at, bus in enumerate(self.buses):
            label = f"BUS {bus}" + (f" ({at + 1})" if bus in self.buses[:at] else "")
            sensor = VoltageSensor(label, bus, three_phase=bus in self.three_phase)
            if (branch := sides.get(bus)) is not None:
                name = self.model.branch_name(branch)
                far = name.to_bus if name.from_bus == bus else name.from_bus
                sensor = replace(sensor, line_to_bus=far, circuit=name.circuit)
            sensors.append(sensor)
        return sensors

    @property
    def maintenance(self) -> list[int]:
        """The branches that are out, though the model has them in service."""
        return np.flatnonzero(self.model.branches.in_service & ~self.truth.branches.in_service).tolist()

    @property
    def load_level(self) -> float:
        """The day's load over the model's."""
        today, planned = (float(np.abs(grid.buses.load_pu.real).sum()) for grid in (self.truth, self.model))
        return today / planned if planned else 1.0

    def simulator(self, events: Iterable[GridEvent | DataFault] = (), wander: float = 0.01) -> Simulator:
        """Each has the same machines, instrument errors and noise."""
        return Simulator(
            self.truth,
            self.buses,
            events,
            pmus=self.pmus,
            errors=ModelErrors(machine=self.machine_error),
            currents=self.currents,
            wander=wander,
            seed=self.seed,
            installed=self.installed,
            plant_data=True,
            three_phase=self.three_phase,
        )


def draw_day(
    model: Grid,
    seed: int = 0,
    *,
    buses: Sequence[int] | None = None,
    currents: Sequence[CurrentSensor] | None = None,
    pmus: Pmus | None = None,
    conditions: Conditions | None = None,
    out: Sequence[int] = (),
    keep: Collection[int] = (),
    installed: Sequence[Installation] = (),
    declared: Mapping[int, int] | None = None,
    scope: Scope | None = None,
    taps: bool = False,
    three_phase: Collection[int] = (),
) -> Day:
    """`model` is solved. The PMUs' `buses` and `currents` are drawn if they are None.

    The branches in `out` are among those out for maintenance, and no others of `keep` are. The PMUs in `installed`
    have those traits, and the rest draw theirs. `declared` has, by bus, the branch whose side a mapping says
    that its voltage is on. With `taps`, some small buses of which the model says nothing really have no breakers.
    """
    require(seed >= 0, f"the seed must be zero or more, not {seed}")
    # A stream for each part, apart from the simulator's own, so that giving one part leaves the others as they were.
    grid_rng, bus_rng, current_rng, trait_rng, tap_rng = np.random.default_rng([seed, 1]).spawn(5)
    pmus = pmus or Pmus(nominal_hz=model.nominal_hz or Pmus.nominal_hz)
    declared = declared or {}
    keep = {*keep, *declared.values(), *(each.line_side for each in installed if each.line_side is not None)}
    buses = fleet.draw_buses(model, bus_rng, scope) if buses is None else tuple(map(int, buses))
    built = with_drawn_taps(model, buses, tap_rng) if taps else model
    sections = np.flatnonzero(are_sections(known_equipment(built, buses))).tolist()  # none can be out by itself
    truth = draw_today(built, conditions or Conditions(), grid_rng, out, {*keep, *sections})
    currents = fleet.draw_currents(model, buses, current_rng) if currents is None else tuple(currents)
    drawn = [fleet.draw_installation(truth, bus, pmus, trait_rng) for bus in dict.fromkeys(buses)]
    drawn = [replace(each, line_side=declared.get(each.bus, each.line_side)) for each in drawn]
    given = {each.bus for each in installed}
    traits = (*installed, *(each for each in drawn if each.bus not in given))
    return Day(
        model, truth, buses, currents, pmus, traits, seed, tuple(declared), scope or Scope(), three_phase=three_phase
    )


def _with_equipment_of(other: Grid, grid: Grid) -> Grid:
    buses = replace(grid.buses, has_breakers=other.buses.has_breakers)
    return replace(grid, buses=buses, branches=replace(grid.branches, equipment=other.branches.equipment))
