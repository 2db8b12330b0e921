import numpy as np
import pytest

from detector import Detector, Settings, VoltageSensor
from detector.chart import Chart, noise, threshold
from detector.chart import chart as cusum
from detector.chart.likelihood import Likelihood
from detector.chart.phasors import Phasors
from detector.chart.structure import JacobianStructure, JacobianTerms
from detector.grid import BusKind
from detector.grid.topology import Topology
from detector.parameters import SHIPPED
from harness import twins
from pdc_plugin.demo import PMU_BUSES, new_england
from pdc_plugin.simulator import DataFault, Pmus, Simulator, Trip
from pdc_plugin.study.trials import meshed_lines

GRID, SIGMA2 = new_england(), 0.005
EVERY, TEN = np.arange(39), np.array(PMU_BUSES) - 1
PAIR = (GRID.find_branch(4, 14), GRID.find_branch(14, 15)), (GRID.find_branch(1, 2), GRID.find_branch(26, 27))
SCENARIOS = [*((line,) for line in meshed_lines(GRID)), *PAIR]


@pytest.mark.parametrize(
    ("days", "table"), [(1 / 24, [13.89, 15.25, 18.50]), (1, [17.07, 18.43, 21.68]), (30, [20.47, 21.83, 25.08])]
)
def test_thresholds_are_the_papers(days, table):
    frames = Settings(false_alarm_days=days).frames_to_false_alarm(30)
    assert [threshold(frames, pmus) for pmus in (10, 39, 1000)] == pytest.approx(table, abs=0.011)


def test_the_jacobian_is_the_derivative_of_the_active_power():
    volts, step = GRID.buses.voltage_pu, 1e-6 * np.eye(39)
    columns = [
        twins.active_power(GRID, volts * np.exp(1j * each)) - twins.active_power(GRID, volts / np.exp(1j * each))
        for each in step
    ]
    differences = np.array(columns).T / 2e-6
    np.testing.assert_allclose(twins.jacobian(twins.admittances(GRID, [])[0], volts), differences, atol=1e-5)
    network = JacobianStructure(GRID, EVERY, ())
    phasors = Phasors(JacobianTerms(network, Topology(GRID)))
    phasors.update(volts, 1.0)
    differences[GRID.buses.kind == BusKind.SLACK] = 0
    start, end = network.ends.T
    expected = -np.column_stack([differences[start, end], differences[end, start]])
    np.testing.assert_allclose(phasors.slopes, expected, atol=1e-5)


def test_with_a_pmu_on_every_bus_z_is_the_printed_formula_at_the_previous_frames_voltages():
    rng, chart = (
        np.random.default_rng(0),
        Chart(GRID, EVERY, Settings(sigma2=SIGMA2, combinations=PAIR), 30, SHIPPED.watching),
    )
    matrices = twins.admittances(GRID, SCENARIOS)
    moved = GRID.buses.voltage_pu * np.exp(0.03 * rng.standard_normal((39, 2)) @ [1, 1j])
    frames = moved * np.exp(np.cumsum(3e-4 * rng.standard_normal((6, 39, 2)) @ [1, 1j] + 1.3j, axis=0))
    for at, volts in enumerate(frames):
        chart.update(at / 30, volts)
        if at:
            np.testing.assert_allclose(
                chart.ratios[[chart.scenarios.index(each) for each in SCENARIOS]],
                twins.printed_ratios(GRID, matrices, frames[at - 1], volts, SIGMA2),
                atol=1e-8,
                rtol=0,
            )


@pytest.mark.parametrize("missing", [[], [0], [3, 7]])
def test_with_ten_pmus_z_is_the_gaussian_marginal(missing):
    rng, network = np.random.default_rng(1), JacobianStructure(GRID, TEN, PAIR)
    topology, likelihood = JacobianTerms(network, Topology(GRID)), Likelihood(network)
    phasors, variances, increment = Phasors(topology), rng.uniform(1e-8, 1e-6, 10), 2e-3 * rng.standard_normal(10)
    phasors.update(GRID.buses.voltage_pu[TEN], 1.0)
    present = ~np.isin(np.arange(10), missing)
    likelihood.evaluate(topology, phasors.slopes, increment, present * SIGMA2 / variances)
    matrices = twins.admittances(GRID, SCENARIOS)
    dense = twins.marginal_ratios(
        GRID, matrices, GRID.buses.voltage_pu, TEN[present], increment[present], SIGMA2, variances[present]
    )
    np.testing.assert_allclose((likelihood.offset + likelihood.energy / SIGMA2)[topology.watched], dense, atol=1e-6)


def test_the_learned_variances_and_the_sums_agree_with_their_twins(monkeypatch):
    refit, accumulate = noise._refit, cusum._accumulate

    def checked_refit(*arguments):
        sums, sigma2, weight = twins.refit(*arguments)
        assert refit(*arguments) == pytest.approx(sigma2, rel=1e-9)
        np.testing.assert_allclose(arguments[-3], sums, rtol=1e-7)
        np.testing.assert_allclose(arguments[-2], weight, rtol=1e-7)
        return sigma2

    def checked_accumulate(*arguments):
        drift, sums = twins.accumulate(*arguments)
        assert accumulate(*arguments) == pytest.approx(sums.max())
        np.testing.assert_allclose(arguments[-4], drift, atol=1e-9)
        np.testing.assert_allclose(arguments[-2], sums, atol=1e-9)
        return sums.max()

    monkeypatch.setattr(noise, "_refit", checked_refit)
    monkeypatch.setattr(cusum, "_accumulate", checked_accumulate)
    events = [DataFault(3, "zeros", 7, duration_s=0.5), Trip(4, GRID.find_branch(4, 14))]
    frames, chart = Simulator(GRID, PMU_BUSES, events).run(5), Chart(GRID, TEN, Settings(), 30, SHIPPED.watching)
    crossed = [chart.update(*frame) for frame in zip(frames.time_s, frames.volts, strict=True)]
    assert chart.ready and any(crossed[119:]) and not any(crossed[:119])


@pytest.mark.parametrize("buses", [EVERY, TEN], ids=["all", "ten"])
@pytest.mark.parametrize("setting_frames", [10, 100])
def test_on_its_own_model_it_runs_at_least_as_long_as_set_to_a_false_alarm(buses, setting_frames):
    rng, free, sigma2 = np.random.default_rng(2), GRID.buses.kind != BusKind.SLACK, 1e-6
    spread = np.linalg.inv(twins.reduced(GRID, twins.admittances(GRID, [])[0], GRID.buses.voltage_pu)) * sigma2**0.5
    angles = np.zeros((40_000, 39))
    angles[:, free] = np.cumsum(rng.standard_normal((len(angles), 38)) @ spread.T, axis=0)
    chart, alarms = (
        Chart(
            GRID, buses, Settings(false_alarm_days=setting_frames / 30 / 86_400, sigma2=sigma2), 30, SHIPPED.watching
        ),
        0,
    )
    for at, volts in enumerate((GRID.buses.voltage_pu * np.exp(1j * angles))[:, buses]):
        if chart.update(at / 30, volts):
            alarms += 1
            chart.reset()
    print(f"run length {len(angles) / max(alarms, 1):.0f} frames in {alarms} alarms, set to {setting_frames}")
    assert 0 < alarms <= len(angles) / setting_frames


def test_alone_it_raises_one_outage_with_three_candidates_despite_wrapping_and_missing_data():
    damage = [DataFault(3.2, "down", 7, 1.0), DataFault(0, "loss", size=0.03)]
    simulator = Simulator(GRID, range(1, 40), [Trip(5, GRID.find_branch(21, 22)), *damage], pmus=Pmus(offset_hz=0.4))
    frames = simulator.run(7)
    detector = Detector(GRID, [VoltageSensor(str(bus), bus) for bus in range(1, 40)], Settings("chart"))
    (alarm,) = [each for each in detector.process(frames.time_s, frames.volts) if each.type == "line_outage"]
    assert alarm.candidates[0].label == "21-22" and len(alarm.candidates) == 3
    assert 0 <= alarm.frame_time.timestamp() - simulator.start_s - 5 < 0.2
