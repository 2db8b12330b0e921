import numpy as np

from detector.network.impedance import ImpedanceModel
from detector.network.state import NetworkState
from pdc_plugin import demo
from tests.detector.step.steps import channels_at

GRID = demo.new_england()
BASE, line = ImpedanceModel(GRID), GRID.find_branch
CHANNELS = channels_at(GRID, np.arange(39))


def test_a_switching_is_noted_at_once_and_reaches_the_model_when_applied():
    state = NetworkState(BASE, CHANNELS)
    state.switch(line(4, 14), False)
    assert state.pending and not state.in_service[line(4, 14)] and state.model is BASE
    state.apply()
    assert not state.pending and not state.topology.in_service[line(4, 14)] and BASE.in_service.all()
    state.switch(line(4, 14), True)
    state.apply()
    assert state.model is BASE


def test_the_smaller_part_of_a_split_island_is_cut_off():
    state = NetworkState(BASE, CHANNELS)
    state.switch(line(16, 19), False)
    state.apply()
    assert GRID.buses.number[state.cut_off()].tolist() == [19, 20, 33, 34]
