"""The sequence networks, against a plain nodal solution with an unknown for each phase of each node."""

from dataclasses import replace

import numpy as np
import pytest

from detector.grid import solve
from detector.sensors import CurrentSensor
from pdc_plugin import demo
from pdc_plugin.errors import InputError
from pdc_plugin.simulator import DataFault, Frames, Installation, Pmus, Simulator
from pdc_plugin.simulator.notation import parse_event
from pdc_plugin.simulator.phases import FAULT_TYPES

A = np.exp(2j * np.pi / 3)
PHASES = np.array([[1, 1, 1], [1, A * A, A], [1, A, A * A]])
RATE = 120
IDEAL = Pmus(rate_hz=RATE, noise_deg=0, ratio_error=0, phase_error_deg=0, unbalance=0)
METERS = [CurrentSensor(f"{bus}-{far}", bus, far) for bus, far in [(4, 14), (14, 4), (4, 5), (12, 11)]]
SWITCH_PU = 1e8  # the admittance of a closed pole
POSITION = 0.3


def still_grid():
    """Machines that cannot swing and have no dampers, an inverter, and a phase shifter."""
    grid = demo.new_england()
    shift = np.exp(0.03j * (np.arange(len(grid.branches)) == grid.find_branch(12, 11)))
    grid = solve(replace(grid, branches=replace(grid.branches, tap=grid.branches.tap * shift)))
    reactance_pu = np.full(len(grid.generators), 0.03)
    units = replace(
        grid.generators,
        impedance_pu=1j * reactance_pu,
        transient_reactance_pu=reactance_pu,
        inertia_s=np.inf * reactance_pu,
        is_inverter=grid.buses.number[grid.generators.bus] == 37,
    )
    return replace(grid, generators=units)


GRID = still_grid()
LINE, BUSES = GRID.find_branch(4, 14), GRID.buses.number.tolist()


def simulator(*texts, grid=GRID, **options):
    options = {"pmus": IDEAL, "three_phase": True, "currents": METERS, "wander": 0, "plant_data": True} | options
    return Simulator(grid, BUSES, [parse_event(text, grid) for text in texts], **options)


def phases(frames):
    """(frames, 3, sensors)"""
    positive = np.hstack([frames.volts, frames.currents])
    return PHASES @ np.stack([frames.unbalance[:, 0], positive, frames.unbalance[:, 1]], axis=1)


def by_phase(zero, positive, negative):
    return PHASES @ np.diag([zero, positive, negative]) @ np.linalg.inv(PHASES)


class Plain:
    """The line 4-14 has nodes of its own: behind each breaker, and on each side of a point along it."""

    def __init__(self, system, opened=("", ""), broken=""):
        count = len(GRID.buses)
        self.near, self.point, beyond, far, self.feeder = range(count, count + 5)
        self.system, self.data, self.matrix = system, system.sequence_data, np.zeros((3 * count + 15,) * 2, complex)
        self.matrix += 1e-9 * np.eye(len(self.matrix))
        self.rows = {}
        for branch, (one, other) in enumerate(GRID.branches.ends):
            if branch != LINE:
                self.rows[one, other], self.rows[other, one] = self.section(branch, one, other, 1, (1, 1))
        self.section(LINE, self.near, self.point, POSITION, (1, 0))
        self.section(LINE, beyond, far, 1 - POSITION, (0, 1))
        one, other = GRID.branches.ends[LINE]
        self.rows[one, other] = self.poles(one, self.near, opened[0])
        self.rows[other, one] = self.poles(other, far, opened[1])
        self.poles(self.point, beyond, broken)
        self.injected = np.zeros(len(self.matrix), complex)
        self.plants_and_loads()

    def add(self, one, other, admittance):
        self.matrix[3 * one : 3 * one + 3, 3 * other : 3 * other + 3] += admittance

    def two_port(self, one, other, blocks):
        """Gives the rows of the currents into its two ends."""
        rows = np.zeros((2, 3, len(self.matrix)), complex)
        for end, node in enumerate((one, other)):
            rows[end, :, 3 * one : 3 * one + 3], rows[end, :, 3 * other : 3 * other + 3] = blocks[end]
            self.matrix[3 * node : 3 * node + 3] += rows[end]
        return rows

    def poles(self, one, other, opened):
        closed = SWITCH_PU * np.diag([phase not in opened for phase in "ABC"])
        return self.two_port(one, other, [[closed, -closed], [-closed, closed]])[0]

    def section(self, branch, one, other, length, charged):
        y, tap = 1 / (GRID.branches.impedance_pu[branch] * length), GRID.branches.tap[branch]
        y0, (from_passes, to_passes) = y * self.data.series_ratio[branch], self.data.passes[branch]
        b, b0 = 0.5j * GRID.branches.charging_pu[branch] * np.array(charged), self.data.end_shunt_pu[branch] * charged
        own, across = (y + b[0]) / abs(tap) ** 2, -y0 * from_passes * to_passes / abs(tap)
        blocks = [
            [by_phase(y0 * from_passes / abs(tap) ** 2 + b0[0], own, own), by_phase(across, -y / tap.conj(), -y / tap)],
            [by_phase(across, -y / tap, -y / tap.conj()), by_phase(y0 * to_passes + b0[1], y + b[1], y + b[1])],
        ]
        return self.two_port(one, other, blocks)

    def plants_and_loads(self):
        machines, loads, inverters, data = self.system.machines, self.system.loads, self.system.inverters, self.data
        for bus, shunt in enumerate(GRID.buses.shunt_pu):
            self.add(bus, bus, by_phase(data.earthing_pu[bus], shunt, shunt))
        for bus, y in zip(loads.bus, loads.admittance, strict=True):
            self.add(bus, bus, by_phase(0, y, y * data.load_ratio[bus]))
        for at, (bus, y) in enumerate(zip(machines.bus, machines.online_pu * machines.admittance, strict=True)):
            self.add(bus, bus, by_phase(0, y, y * data.machine_ratio[at]))
            source = machines.field[at] * np.exp(1j * machines.angle_rad[at])
            self.injected[3 * bus : 3 * bus + 3] += y * source * PHASES[:, 1]
        for at, bus in enumerate(inverters.bus):
            self.add(bus, bus, by_phase(0, 0, data.inverter_pu[at]))
            current = inverters.current_pu[at] * np.exp(1j * inverters.angle_rad[at])
            self.injected[3 * bus : 3 * bus + 3] += current * PHASES[:, 1]

    def resistor(self, weights, impedance_pu):
        """Its voltage is the sum of these weights by (node, phase)."""
        across = np.zeros(len(self.matrix))
        for (node, phase), weight in weights.items():
            across[3 * node + "ABC".index(phase)] = weight
        self.matrix += np.outer(across, across) / impedance_pu

    def fault(self, node, kind, impedance_pu):
        """Without an earth, the star of impedances is the same as a mesh of larger ones."""
        for phase in kind[:-1] if "G" in kind else ():
            self.resistor({(node, phase): 1}, impedance_pu)
        for pair in () if "G" in kind else {"ABC": ("AB", "BC", "CA")}.get(kind, [kind]):
            self.resistor({(node, pair[0]): 1, (node, pair[1]): -1}, len(kind) * impedance_pu)
        return self

    def delta_star(self, bus, impedance_pu):
        """Three single-phase transformers, each from two phases of the bus to one of the feeder."""
        for phase, other in ("AC", "BA", "CB"):
            self.resistor({(bus, phase): 3**-0.5, (bus, other): -(3**-0.5), (self.feeder, phase): -1}, impedance_pu)
        return self

    def measured(self, line_side=False):
        volts = np.linalg.solve(self.matrix, self.injected)
        at_buses = volts.reshape(-1, 3)[[self.near if line_side and bus == 4 else position(bus) for bus in BUSES]]
        return np.vstack(
            [at_buses, [self.rows[position(each.bus), position(each.to_bus)] @ volts for each in METERS]]
        ).T


def position(bus):
    return GRID.bus_positions[bus]


def held(*texts, time_s=0.15, **options):
    """The phases at that time, and the system then. The machines' and the inverter's controls have been stopped."""
    own = simulator(*texts, **options)
    with pytest.MonkeyPatch.context() as patch:
        run = own._system.run
        patch.setattr(own._system, "run", lambda _, *rest: run(0.0, *rest))
        return phases(own.run(time_s))[-1], own._system


def same(simulated, plain):
    return simulated == pytest.approx(plain, abs=1e-4)


@pytest.mark.parametrize("kind", FAULT_TYPES)
def test_a_fault_along_a_line(kind):
    seen, system = held(f"line_fault 4-14 at=0.05 position={POSITION} phases={kind} fault_pu=0.004 clear=1")
    plain = Plain(system)
    assert same(seen, plain.fault(plain.point, kind, 0.004).measured())


@pytest.mark.parametrize(
    ("settings", "opened", "burning"),
    [
        ("lag=1", ("ABC", ""), True),
        ("lag=1 single_pole", ("B", ""), True),
        ("lag=0.01 single_pole", ("B", "B"), False),
        ("single_pole reclose=0.03 reclose_lag=1", ("", "B"), False),
        ("single_pole reclose=0.02", ("", ""), False),
        ("single_pole reclose=0.055 reclose_lag=1 reclose_fails", ("", "B"), True),
        ("single_pole reclose=0.01 reclose_lag=0.045 reclose_fails", ("ABC", "ABC"), False),
    ],
)
def test_each_state_of_the_breakers_as_the_lines_side_sees_it(settings, opened, burning):
    text = f"line_fault 4-14 at=0.01 position={POSITION} phases=BG clear=0.04 {settings}"
    seen, system = held(text, time_s=0.135, installed=[Installation(4, line_side=LINE)])
    plain = Plain(system, opened)
    assert same(seen, (plain.fault(plain.point, "BG", 0.001) if burning else plain).measured(line_side=True))


@pytest.mark.parametrize(
    ("settings", "opened", "broken"),
    [("phases=C", "", "C"), ("phases=CA", "", "AC"), ("repair=0.03", "", ""), ("open=0.03", "ABC", "A")],
)
def test_a_broken_conductor(settings, opened, broken):
    seen, system = held(f"broken 4-14 at=0.05 {settings}")
    assert same(seen, Plain(system, (opened, opened), broken).measured())


@pytest.mark.parametrize("text", ["bus_fault 4 clear=1", "fault 4 duration=1"])
def test_a_fault_at_a_bus_while_a_conductor_is_broken(text):
    seen, system = held(f"{text} at=0.05 phases=CAG fault_pu=0.01", "broken 4-14 at=0 phases=B")
    assert same(seen, Plain(system, broken="B").fault(position(4), "CAG", 0.01).measured())


@pytest.mark.parametrize("kind", ["AG", "BC", "ABG"])
def test_a_feeders_fault_passes_a_delta_winding_with_no_zero_sequence(kind):
    seen, system = held(f"feeder_fault 4 at=0.05 mva=200 phases={kind}")
    plain = Plain(system).delta_star(position(4), 0.5 * np.exp(1j * np.arctan(5)))
    assert same(seen, plain.fault(plain.feeder, kind, 1e-6).measured()) and np.abs(seen.sum(axis=0)).max() < 1e-9


def test_a_load_between_two_phases():
    seen, system = held("phase_load 4 at=0.05 mw=95 phases=AB")
    assert same(seen, Plain(system).fault(position(4), "AB", 0.5 * np.exp(1j * np.arccos(0.95))).measured())


@pytest.mark.parametrize("through_pu", [0, -15j], ids=["delta", "earthed on both sides"])
def test_the_models_own_zero_sequence_is_used(through_pu):
    transformer, count = GRID.find_branch(12, 11), len(GRID.branches)
    series_pu, shunt_pu = 0.2 / GRID.branches.impedance_pu, np.zeros(count, complex)
    series_pu[transformer], shunt_pu[transformer] = through_pu, -20j
    branches = replace(
        GRID.branches, zero_series_pu=series_pu, zero_from_shunt_pu=shunt_pu, zero_to_shunt_pu=0 * shunt_pu
    )
    grid = replace(GRID, branches=branches, buses=replace(GRID.buses, zero_shunt_pu=np.zeros(len(BUSES), complex)))
    zero = held("fault 8 at=0.05 duration=1 phases=AG", grid=grid)[0].mean(axis=0)
    across = zero[position(4)] - zero[position(14)]
    assert zero[-4] == pytest.approx(across * series_pu[LINE], abs=1e-5) and abs(zero[-4]) > 0.1
    near, far = zero[position(12)], zero[position(11)]
    assert zero[-1] == pytest.approx(-20j * near + through_pu * (near - far), abs=1e-5)


def test_drawn_lines_have_about_three_times_the_reactance_and_plants_are_behind_a_delta():
    data, branches = simulator()._system.sequence_data, GRID.branches
    ratio = ((branches.impedance_pu / data.series_ratio).imag / branches.impedance_pu.imag)[~branches.is_transformer]
    assert 2.5 < ratio.min() < 2.7 and 3.3 < ratio.max() < 3.5
    assert data.passes[GRID.find_branch(2, 30)].tolist() == [True, False]


@pytest.mark.parametrize("text", ["line_fault 4-14 clear=1", "bus_fault 4 clear=1", "trip 4-14 fault=1 single_pole"])
def test_a_fault_that_names_no_phase_is_on_a_where_phases_are_measured(text):
    volts = np.abs(held(f"{text} at=0.05")[0][:, position(4)])
    assert volts[0] < 0.75 and volts[1:].min() > 0.9


def test_the_positive_sequence_of_a_named_fault_does_not_depend_on_who_measures_phases():
    text = "line_fault 4-14 at=0.05 phases=BC"
    some, none = (simulator(text, three_phase=each).run(0.2) for each in ([4, 9], False))
    assert some.unbalance.shape == (24, 2, 2) and none.unbalance is None
    assert some.volts == pytest.approx(none.volts) and some.currents == pytest.approx(none.currents)


def test_at_rest_there_is_a_standing_unbalance_and_each_phase_has_its_own_error():
    for pmus, size in (replace(IDEAL, unbalance=0.004), 0.004), (replace(IDEAL, ratio_error=0.006), 0.006 / 3**0.5):
        frames = simulator(pmus=pmus).run(0.1)
        shares = frames.unbalance[..., : len(BUSES)] / frames.volts[:, None]
        assert np.sqrt(np.mean(np.abs(shares) ** 2)) == pytest.approx(size, rel=0.2)
        assert shares[0] == pytest.approx(shares[-1])


def test_each_sequence_passes_its_pmus_filter_and_goes_missing_with_it():
    def run(pieces, rate_hz, **options):
        own = simulator("fault 4 at=0.28 duration=0.04 phases=BC", pmus=replace(IDEAL, rate_hz=rate_hz), **options)
        own.schedule(DataFault(0.9, "down", 4))
        return Frames.joined(own.run(1 / pieces) for _ in range(pieces)).unbalance[:, 1, position(4)]

    quick, slow = run(1, RATE), run(3, 30, installed=[Installation(4, "M", delay_frames=1)])
    assert np.abs(slow[:27]).max() < 0.8 * np.abs(quick[:100]).max() and np.isnan(slow[27:]).all()
    assert slow[:27].sum() == pytest.approx(quick[:100].sum() / 4, rel=0.01)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("line_fault 4-14 phases=AX", "one of AG, BG"),
        ("line_fault 4-14 phases=BC single_pole", "one phase to ground"),
        ("line_fault 4-14 phases=BC three_phase", "both three_phase and on BC"),
        ("line_fault 4-14 reclose_fails", "needs a dead time"),
        ("broken 4-14 phases=ABC", "1 or 2 of the phases"),
        ("phase_load 4 phases=AA", "between 2 of the phases"),
    ],
)
def test_phases_that_cannot_be_are_refused(text, problem):
    with pytest.raises(InputError, match=problem):
        simulator(text)
