"""pandapower holds pandas to an older release, so it is not among the tests' own requirements."""

import numpy as np
import pytest

from harness.sites import write_site
from pdc_plugin import Monitor, demo
from pdc_plugin.models import from_pandapower
from pdc_plugin.recordings import write_recording
from tests.pdc_plugin.rig import TRIP, simulated


@pytest.mark.parametrize("name", ["case118", "mv_oberrhein", "create_cigre_network_hv", "example_multivoltage"])
def test_a_net_keeps_pandapowers_own_voltages(name):
    pandapower, networks = pytest.importorskip("pandapower"), pytest.importorskip("pandapower.networks")
    grid = from_pandapower(net := getattr(networks, name)())
    pandapower.runpp(net, calculate_voltage_angles=True, numba=False)
    theirs = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).dropna()
    both = [index for index in theirs.index if index in grid.bus_positions]
    assert len(both) > 10
    assert grid.buses.voltage_pu[[grid.bus_positions[index] for index in both]] == pytest.approx(theirs[both], abs=1e-5)
    assert set(grid.branches.name) >= {each for each in net.line.name[net.line.in_service] if isinstance(each, str)}


def test_a_monitor_takes_a_grid_in_place_of_its_model_file_also_at_a_reload(tmp_path):
    write_recording(tmp_path / "trip.c37", [simulated(TRIP)])
    monitor = Monitor.from_file(write_site(tmp_path, tmp_path / "absent.m", demo.PMU_BUSES), demo.new_england())
    monitor.reload()
    alarm = next(each for each in monitor.analyze(tmp_path / "trip.c37") if each.type == "line_outage")
    assert alarm.candidates[0].label == "4-14"
