"""The compiled loops of the step test against their plain twins."""

import numpy as np
import pytest
from detector.step.history import History
from detector.step.network import Network

from detector.step import regions
from detector.step.trigger import Trigger
from pdc_plugin import demo
from pdc_plugin.simulator import LoadStep, Simulator, Trip
from tests.detector import step_twins

GRID = demo.new_england()
RATE_HZ, CUE = 30.0, 60.0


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
    history, found = History(np.zeros(volts.shape[1], np.int64), RATE_HZ), []
    for time_s, frame in zip(times_s, volts, strict=True):
        history.add(time_s, frame, np.ones(len(frame), bool))
        found.append(history.at(history.slot).copy())
    np.testing.assert_allclose(found, step_twins.levels(volts), atol=1e-9, rtol=0)


class Twinned(Trigger):
    def __init__(self, groups, history):
        super().__init__(groups, history)
        patterns = np.split(groups.patterns, groups.starts[1:-1])
        self.twins = [step_twins.Region(own, RATE_HZ) for own in patterns]

    def _refresh(self, region):
        super()._refresh(region)
        self.twins[region].refresh()


@pytest.mark.parametrize(("numbers", "several"), [(demo.PMU_BUSES, False), (range(1, 40), True)])
def test_the_trigger_agrees_with_its_dense_twin(numbers, several, monkeypatch):
    monkeypatch.setattr(regions, "WHOLE_SENSORS", 24)
    times_s, volts = frames(numbers)
    buses, usable = np.array([GRID.bus_positions[number] for number in numbers]), np.ones(len(numbers), bool)
    groups, history = regions.Regions(Network(GRID), buses), History(0 * buses, RATE_HZ)
    trigger, found, expected = Twinned(groups, history), [], []
    for slot, (time_s, frame) in enumerate(zip(times_s, volts, strict=True)):
        history.add(time_s, frame, usable)
        if slot:
            change = history.at(slot) - history.at(slot - 1)
            each = [
                twin.update(slot, change[groups.sensors(at)], trigger.ready, CUE)
                for at, twin in enumerate(trigger.twins)
            ]
            expected.append(np.max(each, axis=0))
        trigger.update(usable, True, CUE, 0.0)
        found.append((trigger.ratio, trigger.size))
    assert (len(groups) > 1) == several and all(twin.swings for twin in trigger.twins)
    assert np.max(expected, axis=0)[0] > 10 * CUE
    np.testing.assert_allclose(found[1:], expected, rtol=1e-3, atol=0.02)


@pytest.mark.parametrize("size", [1e-300, 1e-160, 1e153, 1e300])
def test_a_first_reading_whose_square_overflows_leaves_no_trace(size):
    history, usable = History(np.zeros(2, np.int64), RATE_HZ), np.ones(2, bool)
    for at, volts in enumerate([[size, 1j], [1.01, 1.01j], [1.02, 1.02j]]):
        history.add(at / RATE_HZ, np.array(volts), usable)
    np.testing.assert_allclose(history.at(history.slot).real, np.log(1.02))
    assert np.isfinite(history.at(history.slot)).all()
