from dataclasses import replace

import numpy as np
import pytest

from detector.grid import load_grid
from detector.grid.elements import Element
from detector.grid.model import joined, rows
from harness.equipment import equipment_grid
from pdc_plugin import InputError, demo
from pdc_plugin.mapping.breakers import Status, read_switching
from pdc_plugin.mapping.circuits import CircuitFinder
from tests.pdc_plugin.rig import FIXTURES

GRID = equipment_grid()
TOLD, UNTOLD = (CircuitFinder(equipment_grid(told), demo.PMU_BUSES) for told in (True, False))
TAPPED, TEE = [(4, 40), (40, 14), (40, 48)], [(3, 41), (41, 18), (41, 27)]


def element(pairs):
    return Element.of(*(GRID.find_branch(*pair) for pair in pairs))


@pytest.mark.parametrize("finder", [TOLD, UNTOLD], ids=["known", "inferred"])
@pytest.mark.parametrize(
    ("text", "pairs"),
    [
        ("14-4", TAPPED),
        ("cedar – Alder", TAPPED),
        ("Line ALDER to CEDAR 345 kV #1", TAPPED),
        ("4-14 via 40", TAPPED),
        ("27-3-18", TEE),
        ("25-26", [(25, 42), (42, 43), (43, 26)]),
        ("transformer 11-12-45", [(11, 12), (12, 11), (45, 11)]),
        ("ALDER-BIRCH", [(4, 40)]),
        ("12-11-45, winding at 12", [(12, 11)]),
    ],
)
def test_terminals_mean_the_circuit_and_the_ends_of_a_branch_mean_that_section(finder, text, pairs):
    assert finder.typed(text) == element(pairs)


@pytest.mark.parametrize("text", ["TEE LINE", " tee  line", "Line TEE LINE", "18-27"])
def test_a_known_circuit_has_a_name_and_any_two_terminals_will_do(text):
    assert TOLD.typed(text) == element(TEE)


def test_two_terminals_of_an_inferred_tee_will_do_only_in_a_log():
    with pytest.raises(InputError, match="no branch between buses 18 and 27"):
        UNTOLD.typed("18-27")
    assert CircuitFinder(UNTOLD.grid, any_circuit=True).typed("18-27") == element(TEE)


@pytest.mark.parametrize("finder", [TOLD, UNTOLD], ids=["known", "inferred"])
def test_whatever_an_event_may_name_is_found_by_its_label_and_by_its_title(finder):
    equipment = finder.equipment
    elements = {each.element for branch in range(len(GRID.branches)) for each in equipment.circuits(branch)}
    elements |= {equipment.bus(GRID.bus_positions[bus], GRID.branches.in_service) for bus in range(1, 49)}
    for each in elements:
        named = finder.described(each)
        assert equipment.whole(finder.typed(named.label)) == equipment.whole(finder.typed(named.title)) == each


@pytest.mark.parametrize("text", ["bus 16", "Bus ELM", "ELM 345 kV bus", "busbar ELM 345"])
def test_a_bus_is_named_with_the_word(text):
    assert TOLD.described(TOLD.typed(text)).label == "bus 16 (ELM)"


def test_a_transformer_may_be_named_by_its_station_and_its_voltages():
    finder = CircuitFinder(load_grid(FIXTURES / "valley/valley.raw"))
    assert set(finder.described(finder.typed("ELM 230/115 kV transformer")).terminals) == {105, 205}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("4-15", "no branch between buses 4 and 15"),
        ("4-48", "no branch between buses 4 and 48"),
        ("4-14 via 41", "no circuit 4-14 via 41"),
        ("4-14/2", r"has no circuit '2': write '4-14 via 40 \(ALDER-CEDAR\)'"),
        ("TEE LIME", "did you mean 'TEE LINE'"),
        ("bus 99", "bus 99 is not in the model"),
        ("ELM", "not a line of the model"),
        ("-" * 10_000, "is not in the model"),
    ],
    ids=lambda value: value[:12],
)
def test_what_the_model_lacks_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        TOLD.typed(text)


def test_parallel_circuits_are_told_apart_by_their_ids_or_their_taps():
    """The long line is moved to run beside the tapped one, and then a plain branch is put beside both."""
    table, at = GRID.branches, GRID.bus_positions
    start, end, circuit = table.from_bus.copy(), table.to_bus.copy(), list(table.circuit)
    start[first := GRID.find_branch(25, 42)], end[last := GRID.find_branch(43, 26)] = at[4], at[14]
    circuit[first] = circuit[last] = circuit[GRID.find_branch(42, 43)] = "2"
    table = replace(table, from_bus=start, to_bus=end, circuit=tuple(circuit))
    finder = CircuitFinder(replace(GRID, branches=table))
    with pytest.raises(InputError, match=r"one of several circuits: write .*via 40.*via 42/43 circuit 2"):
        finder.typed("4-14")
    assert first in finder.typed("4-14/2") and finder.typed("4-14/2") == finder.typed("4-14 via 43")
    plain = replace(rows(table, np.array([0])), from_bus=np.array([at[4]]), to_bus=np.array([at[14]]))
    finder = CircuitFinder(replace(GRID, branches=joined(table, plain)))
    assert finder.typed("4-14").branches == (len(table),) and first in finder.typed("4-14/2")


def test_a_row_is_of_every_section_that_it_names_and_work_is_on_the_whole(tmp_path):
    (path := tmp_path / "status.csv").write_text(
        "from,to,line,status,end\n"
        "ALDER,CEDAR,,open,\n"
        ",,tee line,closed,\n"
        "41,27,,open,\n"
        "25,42,,out,2031-01-01 00:00\n"
        "4,,,open,\n"
    )
    table = read_switching(path, TOLD)
    statuses = {branch[:2]: status for branch, status in table.at(0.0).items()}
    assert [statuses.pop(pair) for pair in TEE] == [Status.CLOSED, Status.CLOSED, Status.OPEN]
    assert statuses == dict.fromkeys(TAPPED, Status.OPEN) | {(25, 42): Status.DUE}
    assert {branch[:2] for _, branch in table.planned} == {(25, 42), (42, 43), (43, 26)}
    assert table.problems == [f"{path}:6: the row has no to_bus"]
