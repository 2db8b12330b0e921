"""An alarm on several branches, as its receivers and the journal have it."""

import csv
import io
from contextlib import closing
from dataclasses import replace

import pytest

from detector.events import Action, Event, Status, utc
from detector.grid import load_grid
from harness.equipment import equipment_grid
from pdc_plugin.commands._console import print_event
from pdc_plugin.filters import Limits
from pdc_plugin.journal.export import write_csv
from pdc_plugin.journal.history import History, Search
from pdc_plugin.journal.query import Selection, read_journal
from pdc_plugin.journal.store import Journal
from pdc_plugin.journal.story import story_of
from pdc_plugin.mapping.circuits import CircuitFinder
from pdc_plugin.notebook import events_table
from pdc_plugin.pipeline.status import MonitorStatus
from pdc_plugin.service.status_stream import ANALOGS, StatusStream
from pdc_plugin.sinks.letters import Letters
from pdc_plugin.sinks.prometheus import Prometheus
from pdc_plugin.site.schema import StatusStreamSection
from tests.pdc_plugin.events import equipment, outage
from tests.pdc_plugin.rig import FIXTURES
from tests.pdc_plugin.sinks.test_file_and_syslog import over_udp


def in_three_areas(text):
    """Each of the tee's terminals is in an area of its own."""
    grid = equipment_grid()
    area = grid.buses.area.copy()
    area[[grid.bus_positions[18], grid.bus_positions[27]]] = 2, 3
    finder = CircuitFinder(replace(grid, buses=replace(grid.buses, area=area)))
    return finder.described(finder.typed(text))


TAPPED = outage(0, candidates=(equipment("4-14", flow_mw=250.0, lost_mw=99.6, lost_at=("BIRCH", "SPUR")),))
TEE = outage(1, candidates=(replace(in_three_areas("TEE LINE"), open_at=(3, 27)),))
TERTIARY = outage(2, candidates=(equipment("bus 45"),))


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    with closing(Journal(tmp_path_factory.mktemp("equipment") / "journal")) as journal:
        journal.append([TAPPED, TEE, TERTIARY])
    return journal.path


def searched(journal, **keys):
    with closing(History(journal)) as history:
        return [story.id for story in history.page(Search(**keys)).entries]


def selected(journal, **keys):
    return [entry.event for entry in read_journal(journal, Selection(**keys))]


@pytest.mark.parametrize("text", ["4-14", "14-4", "cedar-alder", "ALDER-CEDAR", "40-48", "SPUR-BIRCH", "40-14/1"])
def test_the_journal_finds_it_by_its_terminals_its_name_or_any_branch(journal, text):
    assert searched(journal, text=text) == [TAPPED.id] and selected(journal, line=text) == [TAPPED]


def test_the_journal_finds_a_tee_by_two_terminals_and_anything_by_any_of_its_buses(journal):
    assert selected(journal, line="27 – 3") == selected(journal, line="tee line") == selected(journal, bus=27) == [TEE]
    assert selected(journal, bus="spur") == [TAPPED] and selected(journal, line="4-1") == []
    assert selected(journal, line="bus 45") == selected(journal, line="11-12") == [TERTIARY]


@pytest.mark.parametrize(("area", "inside"), [(1, True), (2, True), (3, True), (4, False)])
def test_it_is_in_the_area_of_any_of_its_branches(journal, area, inside):
    assert Limits(areas=[area]).admit(TEE) == inside == (TEE.id in searched(journal, areas=(area,)))


def test_a_bus_has_the_voltage_of_its_highest_branch_for_a_filter():
    finder = CircuitFinder(load_grid(FIXTURES / "valley/valley.raw"))
    below_a_transformer, remote = (finder.described(finder.typed(f"bus {bus}")) for bus in (205, 209))
    assert below_a_transformer.kv == remote.kv == 115
    assert [Limits(min_kv=200).admit(outage(candidates=(each,))) for each in (below_a_transformer, remote)] == [
        True,
        False,
    ]


def test_a_report_from_before_there_was_equipment_is_filtered_by_its_own_fields():
    values = outage().to_json() | {"candidates": [{"from_bus": 1, "to_bus": 2, "kv": 115.0, "area": 1, "to_area": 2}]}
    limits = Limits(areas=[2]), Limits(areas=[3]), Limits(min_kv=200)
    assert [each.admit(Event.from_json(values)) for each in limits] == [True, False, False]


def test_tables_have_its_branches_and_its_load(journal):
    write_csv(read_journal(journal, Selection()), journal, text := io.StringIO())
    tapped, tee, bus = csv.DictReader(io.StringIO(text.getvalue()))
    assert tapped["branches"] == "4-40 (ALDER - BIRCH); 40-14 (BIRCH - CEDAR); 40-48 (BIRCH - SPUR)"
    assert (tapped["terminals"], tapped["lost_mw"], tapped["lost_at"]) == ("4; 14", "99.6", "BIRCH; SPUR")
    assert (tee["open_at"], tee["equipment_name"], bus["line"]) == ("3; 27", "TEE LINE", "bus 45 (TERTIARY)")
    row = events_table([TAPPED]).iloc[0]
    assert (len(row.branches), row.lost_mw, row.equipment) == (3, 99.6, "line")


def test_people_are_told_what_it_cut_off_and_where_it_is_open(capsys):
    body = Letters("a@utility.example", "b@utility.example").news(TAPPED, first=True).get_content()
    assert "345 kV, carried 250 MW, 100 MW of load lost at BIRCH and SPUR" in body and "40-48 (BIRCH - SPUR)" in body
    print_event(TEE)
    print_event(outage(candidates=(equipment("LAKE LINE", lost_mw=-250.0),)))
    printed = capsys.readouterr().out
    assert "(TEE LINE), open at 3 and 27 only" in printed and "250 MW of generation lost" in printed


def test_machines_are_told_the_same():
    assert 'equipment="line" lost_mw=99.6' in over_udp(TAPPED)
    assert over_udp(TEE).endswith('branches="3-41; 41-18; 41-27"') and 'open_at="3,27"' in over_udp(TEE)
    frame = StatusStream(StatusStreamSection()).frame(0, [TAPPED], True)
    values = dict(zip(ANALOGS, frame.analogs[0], strict=True))
    assert [values[name] for name in ("FROM_BUS", "BRANCHES", "LOST_MW")] == pytest.approx([4, 3, 99.6])


def test_the_metrics_have_the_load_that_is_lost():
    status = MonitorStatus(detector=Status(None, None, None, None, {}, (TAPPED, TEE)))
    with closing(Prometheus(lambda: status, port=0)) as metrics:
        (lost,) = [each.samples for each in metrics.collect() if each.name.endswith("alarm_lost_megawatts")]
    assert [(each.labels, each.value) for each in lost] == [({"line": "4-14 via 40 (ALDER-CEDAR)"}, 99.6)]


def test_the_history_keeps_what_happened_while_it_comes_back_in_parts():
    one_end = replace(TAPPED.candidates[0], open_at=(14,), restored=("4-40 (ALDER - BIRCH)",))
    partly = replace(TAPPED, state="updated", kind="partly_restored", candidates=(one_end,), message="Partly back.")
    story = story_of([TAPPED, partly])
    assert (story.headline, story.news, story.closed) == (story_of([TAPPED]).headline, "Partly back.", None)


def test_a_bus_is_never_called_a_line_when_it_is_marked_wrong():
    wrong = replace(TERTIARY, state="cleared", action=Action("wrong", "A", utc(0)))
    assert story_of([TERTIARY, wrong]).headline == "Marked wrong: it was not bus 45 (TERTIARY)."
    wrong = replace(TEE, state="cleared", action=Action("wrong", "A", utc(0), line="bus 3"))
    assert story_of([TEE, wrong]).headline.startswith("Marked wrong: it was bus 3, not 3-18-27")
