import numpy as np
import pytest

from detector.grid import solve
from detector.network.impedance import ImpedanceModel
from detector.network.state import Belief, NetworkState
from detector.parameters import SHIPPED
from pdc_plugin import demo
from tests.detector.step.steps import channels_at

GRID = demo.new_england()
BASE, line = ImpedanceModel(GRID), GRID.find_branch
CHANNELS = channels_at(GRID, np.arange(39))


def test_a_switching_is_noted_at_once_and_reaches_the_model_when_applied():
    state = NetworkState(BASE, CHANNELS, SHIPPED.staleness)
    state.switch(line(4, 14), False)
    assert state.pending and not state.in_service[line(4, 14)] and state.model is BASE
    state.apply()
    assert not state.pending and not state.topology.in_service[line(4, 14)] and BASE.in_service.all()
    state.switch(line(4, 14), True)
    state.apply()
    assert state.model is BASE


def test_the_smaller_part_of_a_split_island_is_cut_off():
    state = NetworkState(BASE, CHANNELS, SHIPPED.staleness)
    state.switch(line(16, 19), False)
    state.apply()
    assert GRID.buses.number[state.cut_off()].tolist() == [19, 20, 33, 34]


def real_flows_pu(model, currents):
    return (model.voltage_pu[GRID.branches.from_bus] * currents[:, 0].conj()).real * model.in_service


@pytest.mark.parametrize("ends", [(4, 14), (21, 22), (2, 25), (15, 16)], ids=str)
def test_the_real_flows_after_a_switching_are_those_of_a_new_power_flow_and_come_back_with_the_line(ends):
    before = Belief.of_case(BASE, len(CHANNELS), SHIPPED.staleness)
    after = before.switched(line(*ends), False, SHIPPED.staleness)
    back = after.switched(line(*ends), True, SHIPPED.staleness)
    settled = ImpedanceModel(solve(after.model.grid))
    expected = real_flows_pu(settled, settled.end_currents(settled.voltage_pu))
    carried = abs(before.currents[line(*ends), 0])
    assert real_flows_pu(after.model, after.currents) == pytest.approx(expected, abs=0.1 * carried)
    off_pu = real_flows_pu(back.model, back.currents) - real_flows_pu(BASE, before.currents)
    assert (np.abs(off_pu) < np.sqrt(back.current_sigma_pu**2 - before.current_sigma_pu**2) + 0.1 * carried).all()
    assert (after.current_sigma_pu >= before.current_sigma_pu).all()
