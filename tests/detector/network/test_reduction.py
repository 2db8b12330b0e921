import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest

from detector import Action, CurrentSensor, Detector, Settings, VoltageSensor
from detector.grid import Scope, mismatch_mva
from detector.measurements.buffer import LEAST_STEP
from detector.model.context import Hypotheses
from detector.model.faults import FaultLocation
from detector.model.priors import place_priors
from detector.network.impedance import ImpedanceModel
from detector.network.leverage import event_sizes_pu, leverages
from detector.network.reduction import reduce_network, reduced_to
from detector.network.regions import LARGE_BUSES
from detector.parameters import SHIPPED
from detector.planning import place
from detector.planning.coverage import Survey
from harness.grids import lattice
from pdc_plugin.simulator import LoadStep, Simulator, Trip
from tests.detector.step.steps import located, sensitivity_of
from tests.detector.watching import alarms, named

SIDE = 72
GRID = lattice(SIDE)
CORNER = np.flatnonzero((np.arange(SIDE**2) // SIDE < 12) & (np.arange(SIDE**2) % SIDE < 12))
AT = np.random.default_rng(0).choice(CORNER, 40, replace=False)
BUSES = GRID.buses.number[AT].tolist()
FLOWS = np.abs(ImpedanceModel(GRID).end_currents(GRID.buses.voltage_pu)[:, 0])
NEAR = int((FLOWS * np.isin(GRID.branches.ends, CORNER).all(axis=1)).argmax())
FAR = int((FLOWS * (GRID.branches.ends > 0.9 * SIDE**2).all(axis=1)).argmax())
NOW = datetime(2026, 1, 1, tzinfo=UTC)


def label(branch):
    return GRID.branch_name(branch).label


@cache
def prepared(whole=False):
    with patch("detector.network.reduction.LARGE_BUSES", SIDE**2 if whole else LARGE_BUSES):
        return Detector(
            GRID, [VoltageSensor(f"BUS {bus}", bus) for bus in BUSES], Settings("step" if whole else "combined")
        )


@cache
def frames(*events):
    return Simulator(GRID, BUSES, events).run(6)


def watch(detector, recorded, part=slice(None)):
    return detector.process(recorded.time_s[part], recorded.volts[part])


def test_leverages_are_those_of_the_dense_formula_and_their_estimate_is_near(monkeypatch):
    network, sensors = ImpedanceModel(lattice(12)), np.arange(0, 60, 2)
    patterns = network.rows(sensors) * event_sizes_pu(network)
    gram = patterns @ patterns.conj().T + LEAST_STEP**2 * np.eye(len(sensors))
    exact = (patterns.conj() * np.linalg.solve(gram, patterns)).sum(axis=0).real
    np.testing.assert_allclose(leverages(network, sensors), exact, rtol=1e-6)
    monkeypatch.setattr("detector.network.leverage.PROBES", 29)
    assert np.median(np.abs(leverages(network, sensors) / exact - 1)) < 0.2


def test_with_every_link_the_equivalent_is_exact_and_balanced(monkeypatch):
    monkeypatch.setattr("detector.network.equivalent.WEAK_LINK", 0.0)
    whole, kept = ImpedanceModel(lattice(12)), np.arange(144) % 12 < 5
    small = reduced_to(whole, kept).grid
    expected = whole.rows(np.flatnonzero(kept))[:, kept]
    np.testing.assert_allclose(ImpedanceModel(small).rows(np.arange(kept.sum())), expected, atol=1e-7)
    assert np.max(mismatch_mva(small)) < 1e-3


def test_every_branch_keeps_its_name_and_the_sparse_equivalent_is_near():
    reduction = reduce_network(GRID, AT)
    assert len(reduction.grid.buses) < len(GRID.buses) / 3
    assert [reduction.listed.branch_name(at) for at in reduction.position] == [
        *map(GRID.branch_name, range(len(FLOWS)))
    ]
    at = np.array([reduction.grid.bus_positions[bus] for bus in BUSES])
    np.testing.assert_allclose(
        ImpedanceModel(reduction.grid).rows(at)[:, at], ImpedanceModel(GRID).rows(AT)[:, AT], rtol=1e-3
    )


def test_a_model_with_pmus_all_over_it_is_used_whole():
    assert reduce_network(GRID, np.arange(0, SIDE**2, 23)).grid is GRID


def test_an_outage_is_named_as_on_the_whole_model():
    assert prepared().modelled_buses < prepared(whole=True).modelled_buses == SIDE**2
    reduced, whole = (alarms(watch(prepared(each).fresh(), frames(Trip(4.01, NEAR))))[0] for each in (False, True))
    assert reduced.candidates[0].label == whole.candidates[0].label == label(NEAR)
    assert reduced.candidates[0].flow_mw == pytest.approx(whole.candidates[0].flow_mw, rel=0.05)


def test_events_beyond_the_boundary_raise_no_alarm_and_name_no_equivalent():
    listed = reduce_network(GRID, AT)
    kept = np.isin(GRID.buses.number, listed.grid.buses.number)
    crossing = int((FLOWS * (kept[GRID.branches.ends].sum(axis=1) == 1)).argmax())
    bus = int(GRID.buses.number[(GRID.buses.load_pu.real * ~kept).argmax()])
    events = watch(prepared().fresh(), frames(Trip(4.01, crossing), LoadStep(5, bus, 2.0)))
    assert not alarms(events) and not any("equivalent" in json.dumps(each.to_json()) for each in events)


def test_a_breaker_and_an_operator_may_speak_of_a_branch_that_was_left_out():
    detector, recorded = prepared().fresh(), frames(Trip(4.01, NEAR))
    watch(detector, recorded, slice(60))
    detector.plan_switching(FAR, recorded.time_s[-1])
    detector.set_branch_status(FAR, False)
    (shelf,) = detector.shelve(Action("shelve", "operator", NOW, until=NOW + timedelta(hours=1)), branch=FAR)
    far, near = alarms(watch(detector, recorded, slice(60, 150)))
    assert (shelf.candidates[0].label, far.planned, far.shelved) == (label(FAR), True, True)
    assert named([far, near]) == [label(FAR), label(NEAR)]

    for successor in (prepared(whole=True).fresh(), prepared().fresh()):
        successor.restore(json.loads(json.dumps(detector.snapshot())))
        assert [each.id for each in successor.status().alarms] == [far.id, near.id]
        detector = successor
    detector.set_branch_status(FAR, True)
    later = Simulator(GRID, BUSES, [Trip(0.1, NEAR)], start_s=recorded.time_s[-1]).run(14)
    assert [
        each.id
        for each in watch(detector, later, slice(90, None))
        if each.state == "cleared" and each.type == "line_outage"
    ] == [far.id]
    (moved,) = detector.act(near.id, Action("wrong", "operator", NOW), FAR)
    assert moved.candidates[0].label == label(FAR)


def test_a_new_case_needs_no_warm_up_and_currents_and_combinations_are_found_in_it():
    name, recorded = GRID.branch_name(NEAR), frames(Trip(4.01, NEAR))
    first = prepared().fresh()
    watch(first, recorded, slice(115))
    meter = CurrentSensor("I", name.from_bus, name.to_bus, name.circuit)
    second = Detector(GRID, first.sensors, Settings(combinations=((NEAR, FAR),)), currents=[meter])
    second.inherit(first)
    assert named(watch(second, recorded, slice(115, None))) == [label(NEAR)]


@pytest.mark.parametrize("column", [5, 6, 7])
def test_a_fault_beyond_the_middle_of_the_boundary_is_not_laid_on_a_line_inside(column):
    whole, kept, bus = ImpedanceModel(lattice(12)), np.arange(144) % 12 < 5, 5 * 12 + column
    sensors = np.flatnonzero(kept)[::2]
    sensitivity = sensitivity_of(ImpedanceModel(reduced_to(whole, kept).grid), np.arange(kept.sum())[::2])
    amps = 0.5 * whole.voltage_pu[bus] / whole.own_impedance_pu[bus]
    sag = np.log1p(-amps * whole.rows(sensors)[:, bus] / whole.voltage_pu[sensors])
    fault = located(sensitivity, sag)
    assert fault.on_branch.sum() + fault.at_bus.sum() == pytest.approx(1)
    assert fault.opens.max() < 0.1


def test_a_fault_at_the_boundary_may_have_opened_a_line_beyond_it():
    network = ImpedanceModel(reduce_network(GRID, AT).grid)
    table, buses = network.grid.branches, np.arange(len(network.grid.buses))
    sensors = np.array([network.grid.bus_positions[bus] for bus in BUSES[:3]])
    sensitivity = sensitivity_of(network, sensors)

    def beyond(bus):
        nowhere = np.zeros(len(table))
        fault = FaultLocation(nowhere, 1.0 * (buses == bus), 0.0 * buses, nowhere, bus, 0.07, np.ones(len(buses)))
        return place_priors(sensitivity, Hypotheses(1e-8, sensors), 0.0, fault, SHIPPED).unmodelled

    boundary = table.ends[table.is_equivalent][0, 0]
    links = table.is_equivalent & (table.ends == boundary).any(axis=1)
    assert beyond(boundary)[links].sum() == pytest.approx(1) == beyond(boundary).sum()
    assert not beyond(network.grid.bus_positions[BUSES[0]]).any()


def test_coverage_lists_every_line_and_agrees_with_the_whole_model(monkeypatch):
    few = BUSES[:8]
    reduced = Survey(GRID, few)
    monkeypatch.setattr("detector.network.reduction.LARGE_BUSES", SIDE**2)
    whole = Survey(GRID, few)
    assert reduced.lines == whole.lines == list(range(len(GRID.branches)))
    for line in (NEAR, FAR):
        ours, theirs = reduced.judged(line), whole.judged(line)
        assert (ours.branch, ours.name, ours.verdict) == (line, theirs.name, theirs.verdict)
        assert ours.flow_mw == pytest.approx(theirs.flow_mw)
    seen = [set(filter(each.detects, each.lines[::11])) for each in (reduced, whole)]
    assert len(seen[0] ^ seen[1]) <= 0.1 * len(seen[1]) and len(seen[1]) > 20


def test_pmus_are_placed_in_one_area_of_a_model_that_is_too_large_to_plan_whole():
    area = 1 + np.isin(np.arange(SIDE**2), CORNER)
    grid = replace(GRID, buses=replace(GRID.buses, area=area))
    added = place(grid, BUSES[:3], 4, scope=Scope((2,)))
    assert {each.bus for each in added} <= {*GRID.buses.number[CORNER].tolist()} - {*BUSES[:3]}
    assert added[-1].expected_lines > added[0].expected_lines > 0


@pytest.mark.parametrize("ties", [0, 1])
def test_an_outside_that_hangs_by_one_line_or_none_is_left_out(ties):
    """As beyond a DC link."""
    whole, kept = lattice(12), np.arange(144) < 72
    in_service = whole.branches.in_service.copy()
    in_service[np.flatnonzero(kept[whole.branches.ends].sum(axis=1) == 1)[ties:]] = False
    network = ImpedanceModel(whole.with_service(in_service))
    small = ImpedanceModel(reduced_to(network, kept).grid)
    np.testing.assert_allclose(small.rows(np.arange(72)), network.rows(np.arange(72))[:, kept], atol=1e-7)
