"""With many buses and PMUs there are several regions, sparse solves and a reduced search."""

import threading

import numpy as np
import pytest

from detector import Detector, Settings
from detector.alarms import tracker
from detector.chart import Chart
from detector.chart.areas import AreaCharts
from detector.grid.topology import Topology
from detector.network import regions
from detector.parameters import SHIPPED
from harness.grids import lattice
from harness.waiting import PATIENCE_S
from pdc_plugin.simulator import LoadStep, Simulator, Trip
from pdc_plugin.study.trials import USUAL_ERRORS, meshed_lines
from tests.detector.watching import alarms, claims, disturbances, named, simulated


def test_trips_are_named_and_loads_are_not_on_576_buses_with_144_pmus(monkeypatch):
    monkeypatch.setattr("detector.network.sensitivity.NEAR_BUSES", 500)  # so that the search is cut down
    grid = lattice(24)
    rng, lines = np.random.default_rng(0), np.array(meshed_lines(grid))
    flows = np.abs(
        (grid.branches.admittance_pu[lines, 0] * grid.buses.voltage_pu[grid.branches.ends[lines]]).sum(axis=1)
    )
    tripped = rng.choice(lines[flows > np.median(flows)], 6, replace=False).tolist()
    events = [Trip(4 + 8 * at, branch) for at, branch in enumerate(tripped)]
    loaded = grid.buses.number[grid.buses.load_pu != 0]
    events += [LoadStep(8 + 8 * at, int(bus), 0.5) for at, bus in enumerate(rng.choice(loaded, 6))]
    buses = rng.choice(grid.buses.number, 144, replace=False).tolist()
    assert len(buses) > 2 * regions.REGION_SENSORS
    detector, frames = simulated(events, 50, buses, grid)
    found = detector.process(frames.time_s, frames.volts)
    labels = {grid.branch_name(branch).label for branch in tripped}
    assert len(labels.intersection(named(found))) >= 5
    assert all(round(each.event_time.timestamp()) % 8 == 4 for each in alarms(found))


@pytest.mark.parametrize("fault_s", [0.0, 0.07], ids=["switched", "after a fault"])
def test_a_trip_outside_the_pmus_area_names_no_wrong_line_with_confidence(fault_s):
    """The PMUs are in one corner, of 7 by 7 buses. The heaviest lines of each ring around it trip."""
    grid = lattice(20)
    ring = np.maximum(*np.divmod(grid.buses.number - 1, 20))
    buses = np.random.default_rng(0).choice(grid.buses.number[ring < 7], 14, replace=False).tolist()
    lines, ends = np.array(meshed_lines(grid)), grid.branches.ends
    flows = np.abs((grid.branches.admittance_pu[:, 0] * grid.buses.voltage_pu[ends]).sum(axis=1))
    tripped = [int(max(lines[ring[ends[lines]].min(axis=1) == at], key=flows.__getitem__)) for at in range(8, 18)]
    simulator = Simulator(grid, buses, errors=USUAL_ERRORS, start_s=0.0)
    prepared, lead_in, wrong, noticed = Detector(grid, simulator.sensors), simulator.run(3.5), {}, 0
    for branch in tripped:
        detector, fork, label = prepared.fresh(), simulator.fork(branch), grid.branch_name(branch).label
        fork.schedule(Trip(4, branch, fault_s))
        events = [each for part in (lead_in, fork.run(2.2)) for each in detector.process(part.time_s, part.volts)]
        noticed += bool(disturbances(events))
        wrong |= dict.fromkeys(claims(events) - {label}, label)
    assert not wrong and noticed >= 3


@pytest.fixture(scope="module")
def wide():
    """PMUs all over 1,156 buses, and two trips."""
    grid = lattice(34)
    flows = np.abs((grid.branches.admittance_pu[:, 0] * grid.buses.voltage_pu[grid.branches.ends]).sum(axis=1))
    out, tripped = sorted(meshed_lines(grid), key=flows.__getitem__)[-40::20]
    rng = np.random.default_rng(0)
    buses = [*{*rng.choice(grid.buses.number, 130).tolist(), *grid.buses.number[grid.branches.ends[out]].tolist()}]
    simulator = Simulator(grid, buses, [Trip(4.01, out), Trip(14.01, tripped)], start_s=0.0)
    return grid, simulator.sensors, simulator.run(16), out, tripped


def test_a_search_on_another_thread_holds_up_no_frame_and_ends_on_the_same_one_however_slow(wide, monkeypatch):
    grid, sensors, frames, out, _ = wide
    prepared, search, released, threads = Detector(grid, sensors), tracker.Search.findings, threading.Event(), set()
    opened = frames.time_s > 6

    def run(when):
        detector, events = prepared.fresh(), []
        for time_s, volts in zip(frames.time_s[opened], frames.volts[opened], strict=True):
            when(time_s)
            events += detector.update(time_s, volts)
        return [each.to_json() for each in events]

    def held(*arguments):
        if threading.current_thread() is not threading.main_thread():
            threads.add(threading.current_thread())
            assert released.wait(PATIENCE_S)
        return (yield from search(*arguments))

    monkeypatch.setattr(tracker, "LOOK_S", 3.0)  # after the warm-up, at 9 s
    monkeypatch.setattr(tracker.Tracker, "search_soon", lambda _: None)
    quick = run(lambda _: None)
    monkeypatch.setattr(tracker.Search, "findings", held)
    assert run(lambda time_s: time_s > 10.5 and released.set()) == quick and threads
    assert any(each["kind"] == "open_in_field" and grid.branch_name(out).label in each["message"] for each in quick)


def test_the_second_core_changes_nothing(wide, monkeypatch):
    grid, sensors, frames, *_ = wide

    def statistics():
        detector = Detector(grid, sensors)
        frame = zip(frames.time_s[:135], frames.volts, strict=False)
        return [(detector.update(*each), detector.status()) for each in frame]

    alone = statistics()
    monkeypatch.setattr("detector.step.trigger.SHARED_REGIONS", 2)
    monkeypatch.setattr(Chart, "is_large", True)
    assert statistics() == alone and alone[-1][1].alarms


def test_charts_of_areas_watch_each_line_once_and_see_a_trip_where_the_whole_chart_does(wide, monkeypatch):
    grid, sensors, frames, out, tripped = wide
    monkeypatch.setattr("detector.chart.areas.AREA_BUSES", 250)
    at = np.array([grid.bus_positions[each.bus] for each in sensors])
    whole, areas = (kind(grid, at, Settings(), 30.0, SHIPPED.watching) for kind in (Chart, AreaCharts))
    for in_service in (grid.branches.in_service, np.arange(len(grid.branches)) != tripped, grid.branches.in_service):
        areas.follow(Topology(changed := grid.with_service(in_service)))
        watched = [each.scenarios[at][0] for each in areas._areas for at in np.flatnonzero(each._terms.watched)]
        assert sorted(watched) == meshed_lines(changed) and len(areas._areas) == 5
    for chart in (whole, areas):
        crossed = [chart.update(*frame) for frame in zip(frames.time_s[:123], frames.volts, strict=False)]
        assert not any(crossed[:120]) and crossed[-1] and chart.threshold == whole.threshold
        assert (out,) in dict(chart.ranking())
