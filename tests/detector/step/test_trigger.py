"""The compiled loops of the step test against their plain twins."""

from functools import partial

import numpy as np
import pytest

from detector.measurements.buffer import PhasorBuffer
from detector.network import regions
from detector.network.impedance import ImpedanceModel
from detector.parameters import SHIPPED
from detector.step import trigger_kernel
from detector.step.trigger import Trigger, _tuning
from pdc_plugin import demo
from pdc_plugin.simulator import LoadStep, Pmus, Simulator, Trip
from tests.detector.step import twins
from tests.detector.step.steps import channels_at
from tests.detector.watching import line, named, watch

GRID = demo.new_england()
RATE_HZ, PICKUP = 30.0, 60.0


def frames(buses):
    """With a sensor that joins late, holes, a small step and a trip whose swings last."""
    events = [LoadStep(4, 8, 30), Trip(6, GRID.find_branch(4, 14))]
    made = Simulator(GRID, buses, events, start_s=0.0).run(13)
    volts = made.volts.copy()
    volts[:100, 1] = volts[150:153, 4] = volts[185:200, 2:4] = np.nan
    return made.time_s, volts


def test_levels_agree_with_their_twin_off_nominal_frequency():
    times_s, volts = frames(demo.PMU_BUSES)
    volts *= np.exp(2j * np.pi * 0.4 * times_s)[:, None]
    buffer, found = PhasorBuffer(np.zeros(volts.shape[1], np.int64), RATE_HZ, 0, SHIPPED.watching), []
    for time_s, frame in zip(times_s, volts, strict=True):
        buffer.add(time_s, frame, np.ones(len(frame), bool))
        found.append(buffer.at(buffer.slot).copy())
    np.testing.assert_allclose(found, twins.levels(volts), atol=1e-9, rtol=0)


class Twinned(Trigger):
    def __init__(self, groups, buffer):
        super().__init__(groups, buffer)
        patterns = np.split(groups.patterns, groups.starts[1:-1])
        self.twins = [twins.Region(own, RATE_HZ) for own in patterns]

    def _refresh(self, region):
        super()._refresh(region)
        self.twins[region].refresh()


@pytest.mark.parametrize(("numbers", "several"), [(demo.PMU_BUSES, False), (range(1, 40), True)])
def test_the_trigger_agrees_with_its_dense_twin(numbers, several, monkeypatch):
    monkeypatch.setattr(regions, "REGION_SENSORS", 12)
    times_s, volts = frames(numbers)
    buses, usable = np.array([GRID.bus_positions[number] for number in numbers]), np.ones(len(numbers), bool)
    groups, buffer = (
        regions.Regions(ImpedanceModel(GRID), channels_at(GRID, buses)),
        PhasorBuffer(0 * buses, RATE_HZ, 0, SHIPPED.watching),
    )
    trigger, found, expected = Twinned(groups, buffer), [], []
    for slot, (time_s, frame) in enumerate(zip(times_s, volts, strict=True)):
        buffer.add(time_s, frame, usable)
        if slot:
            change = buffer.at(slot) - buffer.at(slot - 1)
            each = [
                twin.update(slot, change[groups.sensors(at)], trigger.ready, PICKUP)
                for at, twin in enumerate(trigger.twins)
            ]
            expected.append(np.max(each, axis=0))
        trigger.update(usable, True, PICKUP, 0.0)
        found.append((trigger.ratio, trigger.size))
    assert (len(groups) > 1) == several and all(twin.swings for twin in trigger.twins)
    assert np.max(expected, axis=0)[0] > 10 * PICKUP
    np.testing.assert_allclose(found[1:], expected, rtol=1e-3, atol=0.02)


@pytest.mark.parametrize("size", [1e-300, 1e-160, 1e153, 1e300])
def test_a_first_reading_whose_square_overflows_leaves_no_trace(size):
    buffer, usable = PhasorBuffer(np.zeros(2, np.int64), RATE_HZ, 0, SHIPPED.watching), np.ones(2, bool)
    for at, volts in enumerate([[size, 1j], [1.01, 1.01j], [1.02, 1.02j]]):
        buffer.add(at / RATE_HZ, np.array(volts), usable)
    np.testing.assert_allclose(buffer.at(buffer.slot).real, np.log(1.02))
    assert np.isfinite(buffer.at(buffer.slot)).all()


def test_a_faint_step_on_a_timestamp_is_found_from_its_two_halves(monkeypatch):
    faint = partial(watch, [Trip(4.0, line(1, 39))], pmus=Pmus(noise_deg=0.05))
    assert named(faint()) == ["1-39"]
    monkeypatch.setattr(Trigger, "split_ratio", property(lambda _: 0.0, lambda *_: None), raising=False)
    assert not named(faint())


def test_the_sum_of_two_changes_agrees_with_its_plain_twin():
    rng, tuning = np.random.default_rng(0), _tuning(PhasorBuffer(np.zeros(2, np.int64), RATE_HZ, 0, SHIPPED.watching))
    along, last = rng.normal(size=12) * [1, 1, 9, 9, *[1] * 8], rng.normal(size=20).astype(np.float32)
    spreads = rng.uniform(0.5, 3, 10).astype(np.float32)
    squares = ((along + last[4:16]) ** 2).reshape(-1, 2).sum(axis=1) / 2 / 1.5
    ratios, learned = squares / np.maximum(spreads[2:8], 1), spreads.copy()
    learned[2:8] += 0.1 * (squares - spreads[2:8]) * (ratios < tuning.outlier)
    assert trigger_kernel._with_last(along, last, spreads, 2, 8, 1.5, 0.1, tuning) == pytest.approx(ratios.max())
    np.testing.assert_allclose([*spreads, *last[4:16]], [*learned, *along], rtol=1e-6)
    assert ratios.max() > tuning.outlier
