"""What the simulated PMUs make of the grid's voltages."""

from dataclasses import replace

import numpy as np
import pytest

from pdc_plugin.demo import PMU_BUSES, new_england
from pdc_plugin.errors import InputError
from pdc_plugin.simulator import DataFault, Pmus, ShuntSwitch, Simulator, Trip

GRID = new_england()
IDEAL = Pmus(noise_deg=0, ratio_error=0, phase_error_deg=0)
RATES = [(60, rate) for rate in (10, 12, 15, 20, 25, 30, 50, 60, 120)] + [(50, rate) for rate in (10, 25, 50, 100)]


def gain(pmus, frequency_hz):
    taps = pmus.filter_taps()
    return abs(taps @ np.exp(2j * np.pi * frequency_hz * pmus.step_s * np.arange(len(taps))))


def damaged(*faults, duration_s=3):
    return Simulator(GRID, PMU_BUSES, faults).run(duration_s), Simulator(GRID, PMU_BUSES).run(duration_s)


@pytest.mark.parametrize("lead_cycles", [-1.2, -0.6, -0.25, 0, 0.1, 0.5, 0.9])
@pytest.mark.parametrize(("nominal_hz", "rate_hz"), [(60, 30), (50, 50), (60, 25)])
def test_class_p_answers_a_step_anywhere_in_a_frame_with_the_triangles_integral(nominal_hz, rate_hz, lead_cycles):
    pmus = replace(IDEAL, nominal_hz=nominal_hz, rate_hz=rate_hz)

    def change(lead):
        volts = Simulator(GRID, [4], [ShuntSwitch(1 - lead / nominal_hz, 4, 10)], pmus=pmus, wander=0).run(1.1).volts
        return abs(volts[rate_hz, 0]) - abs(volts[0, 0])

    lead = np.clip(lead_cycles, -1, 1)
    assert change(lead_cycles) / change(1) == pytest.approx(0.5 + lead - lead * abs(lead) / 2, abs=0.04)


@pytest.mark.parametrize(("nominal_hz", "rate_hz"), RATES)
def test_class_m_passes_the_modulation_band_and_rejects_what_would_alias(nominal_hz, rate_hz):
    pmus = Pmus(rate_hz, nominal_hz, "M")
    assert gain(pmus, min(rate_hz / 5, 5)) == pytest.approx(1, abs=0.03)
    assert max(gain(pmus, hz) for hz in np.linspace(rate_hz / 2, 0.5 / pmus.step_s, 50)) < 0.1


@pytest.mark.parametrize("pmu_class", ["P", "M"])
@pytest.mark.parametrize(("nominal_hz", "rate_hz"), [(60, 10), (60, 120), (50, 25)])
def test_a_step_is_half_done_at_its_own_time_stamp(nominal_hz, rate_hz, pmu_class):
    pmus = replace(IDEAL, nominal_hz=nominal_hz, rate_hz=rate_hz, pmu_class=pmu_class)
    frames = Simulator(GRID, [4], [ShuntSwitch(1, 4, 10)], pmus=pmus, wander=0, start_s=100).run(2)
    change = np.abs(frames.volts[:, 0]) - abs(frames.volts[0, 0])
    assert frames.time_s == pytest.approx(100 + np.arange(2 * rate_hz) / rate_hz)
    assert change[rate_hz] / change.max() == pytest.approx(0.5, abs=0.06)


def test_noise_bias_and_frequency_offset_have_their_stated_size():
    pmus = Pmus(noise_deg=0.01, offset_hz=0.04)
    frames = Simulator(GRID, GRID.buses.number, pmus=pmus, wander=0).run(30)
    error = frames.volts / GRID.buses.voltage_pu / np.exp(2j * np.pi * 0.04 * np.arange(900) / 30)[:, None]
    assert np.median(np.angle(error, deg=True).std(axis=0)) == pytest.approx(0.01, rel=0.2)
    assert np.angle(error, deg=True).mean(axis=0).std() == pytest.approx(0.15, rel=0.3)
    assert np.abs(error).mean(axis=0).std() == pytest.approx(0.002, rel=0.3)


@pytest.mark.parametrize("pmus", [Pmus(), Pmus(rate_hz=10), Pmus(rate_hz=50, nominal_hz=50, pmu_class="M")])
def test_the_frames_are_the_same_however_the_run_is_cut_and_whenever_events_are_scheduled(pmus):
    events = [Trip(1.013, 5, fault_s=0.07), DataFault(0.9, "loss", size=0.2), DataFault(1.1, "frozen", 7, 0.5)]
    whole = Simulator(GRID, PMU_BUSES, events, pmus=pmus, seed=3).run(2)
    simulator = Simulator(GRID, PMU_BUSES, pmus=pmus, seed=3)
    pieces = [simulator.run(0.5)]
    for event in events:
        simulator.schedule(event)
    pieces += [simulator.run(1 / pmus.rate_hz) for _ in range(round(1.5 * pmus.rate_hz))]
    assert np.array_equal(np.concatenate([piece.time_s for piece in pieces]), whole.time_s)
    assert np.concatenate([piece.volts for piece in pieces]) == pytest.approx(whole.volts, abs=1e-12)


def test_another_seed_gives_other_frames():
    first, second = (Simulator(GRID, [2], seed=seed).run(1).volts for seed in (1, 2))
    assert (first != second).all()


def test_a_day_comes_in_small_chunks():
    assert next(Simulator(GRID, PMU_BUSES).chunks(86_400)).volts.nbytes < 1e6


@pytest.mark.parametrize(("kind", "frames"), [("spike", [30]), ("clock_jump", list(range(30, 45)))])
def test_a_timing_fault_turns_one_pmu(kind, frames):
    bad, good = damaged(DataFault(1, kind, bus=7, duration_s=0.5, size=2))
    expected = np.zeros(good.volts.shape)
    expected[frames, 2] = 2
    assert np.angle(bad.volts / good.volts, deg=True) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("kind", ["zeros", "frozen", "down"])
def test_a_broken_pmu_recovers_and_leaves_the_others_alone(kind):
    bad, good = damaged(DataFault(1, kind, bus=7, duration_s=1))
    good.volts[30:60, 2] = {"zeros": 0, "frozen": good.volts[30, 2], "down": np.nan}[kind]
    assert np.array_equal(bad.volts, good.volts, equal_nan=True)


def test_a_gap_leaves_frames_out():
    bad, good = damaged(DataFault(1, "gap", duration_s=0.5))
    assert np.array_equal(bad.time_s, np.delete(good.time_s, range(30, 45)))


def test_loss_takes_its_share_of_the_stream_or_of_one_pmu():
    bad, _ = damaged(DataFault(0, "loss", size=0.1), DataFault(0, "loss", bus=2, size=0.3), duration_s=100)
    assert len(bad.time_s) == pytest.approx(2700, rel=0.02)
    assert np.isnan(bad.volts).mean(axis=0) == pytest.approx([0.3] + [0] * 9, abs=0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Pmus(rate_hz=5), "from 10 to 120"),
        (lambda: Pmus(nominal_hz=55), "50 or 60"),
        (lambda: Pmus(noise_deg=float("nan")), "zero or more"),
        (lambda: DataFault(1, "spikes"), "one of spike, clock_jump"),
        (lambda: Simulator(GRID, [2], [DataFault(1, "zeros", bus=4)]), "bus 4 has no PMU"),
        (lambda: Simulator(GRID, [93]), "no bus 93"),
        (lambda: Simulator(GRID, []), "at least one PMU"),
        (lambda: Simulator(GRID, [2]).run(0), "a frame or more"),
    ],
)
def test_impossible_settings_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
