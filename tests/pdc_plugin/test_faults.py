"""A fault's record and an open pole, as an alarm's receivers and the journal have them."""

import csv
import io
import json
from contextlib import closing
from dataclasses import replace

import pytest

from detector.events import Shot, Status
from pdc_plugin.commands._console import print_event
from pdc_plugin.faults import fault_facts, is_sure
from pdc_plugin.journal.export import write_csv
from pdc_plugin.journal.query import Selection, read_journal
from pdc_plugin.journal.store import Journal
from pdc_plugin.journal.story import Story, story_of
from pdc_plugin.notebook import events_table
from pdc_plugin.pipeline.status import MonitorStatus
from pdc_plugin.service.status_stream import ANALOGS, StatusStream
from pdc_plugin.sinks.letters import Letters
from pdc_plugin.sinks.prometheus import Prometheus
from pdc_plugin.site.schema import StatusStreamSection
from tests.pdc_plugin.events import fault, outage
from tests.pdc_plugin.sinks.test_file_and_syslog import over_udp

POLE = outage(kind="trip_after_fault", open_phases="A", fault=fault())
AT_BUS = {"bus": 5, "place": "bus 5 (ELM)", "fraction": None, "fraction_range": None}


@pytest.mark.parametrize(
    ("changes", "heading", "words"),
    [
        ({}, "Fault", "phase A to earth, about 40 ms, 7.6 kA"),
        ({"phases": "BC", "current_ka": 23.4}, "Fault", "phase B to C, about 40 ms, 23 kA"),
        ({"phases": "BCG", "duration_s": 1.23}, "Fault", "phases B and C to earth, about 1.2 s, 7.6 kA"),
        ({"phases": "ABC"}, "Fault", "all three phases, about 40 ms, 7.6 kA"),
        ({"phases": None, "current_ka": None}, "Fault", "phases not known, about 40 ms"),
        ({}, "Place", "on 17-27, with probability 97%"),
        ({"probability": 0.6}, "Place", "perhaps on 17-27, with probability 60%"),
        (AT_BUS, "Place", "at bus 5 (ELM), with probability 97%"),
        (AT_BUS | {"on_feeder": True}, "Place", "on a feeder from bus 5 (ELM), with probability 97%"),
        ({}, "Along it", "60% (58 to 62) from bus 17, or 31.5 km (30.4 to 32.6) of 52.3"),
        ({"probability": 0.6, "length": None}, "If so", "60% (58 to 62) from bus 17"),
        ({"fraction_range": None, "length": None}, "Along it", "roughly 60% from bus 17"),
        (
            {"fraction_range": (0.3, 1.0), "length_unit": "mi"},
            "Along it",
            "somewhere between 30 and 100% from bus 17, or somewhere between 16 and 52 miles of 52",
        ),
        (
            {"length_unit": ""},
            "Along it",
            "60% (58 to 62) from bus 17, or 31.5 (30.4 to 32.6) of 52.3 in the model's unit of length",
        ),
        ({"shots": (Shot(0.5, None),)}, "Reclosing", "tried at 0.50 s"),
        ({"shots": (Shot(0.5, False), Shot(15.0, True))}, "Reclosing", "failed at 0.50 s, held at 15.00 s"),
    ],
)
def test_the_record_in_words(changes, heading, words):
    assert dict(fault_facts(fault(**changes), ()))[heading] == words


def test_a_place_is_sure_only_with_a_sure_branch_and_a_short_interval():
    records = fault(), fault(**AT_BUS), fault(probability=0.8), fault(fraction_range=(0.3, 0.7))
    assert list(map(is_sure, records)) == [True, True, False, False]


def test_people_are_told_that_the_line_is_live_and_where_the_fault_was(capsys):
    print_event(POLE)
    body = Letters("a@utility.example", "b@utility.example").news(POLE, first=True).get_content()
    for text in (body, capsys.readouterr().out):
        assert "State: phase A open, still live on B and C" in text and "31.5 km" in text and "failed at 1.12" in text


def test_machines_are_told_the_same():
    line = over_udp(POLE)
    assert 'open_phases="A" fault_phases="AG"' in line and "fault_fraction_low=0.581" in line
    assert "fault_" not in over_udp(outage())
    frame = StatusStream(StatusStreamSection()).frame(0, [replace(POLE, open_phases="BC")], True)
    assert frame.analogs[0][ANALOGS.index("OPEN_PHASES")] == 6
    status = MonitorStatus(detector=Status(None, None, None, None, {}, (POLE, outage(1))))
    with closing(Prometheus(lambda: status, port=0)) as metrics:
        (poles,) = [each.samples for each in metrics.collect() if each.name.endswith("alarm_open_phases")]
    assert [each.labels for each in poles] == [{"line": "17-27", "phases": "A"}]


def test_tables_have_the_record_and_no_formula(tmp_path):
    events = [replace(POLE, fault=fault(place="=1+1")), outage(1)]
    with closing(Journal(tmp_path / "journal")) as journal:
        journal.append(events)
    write_csv(read_journal(journal.path, Selection()), journal.path, text := io.StringIO())
    pole, plain = csv.DictReader(io.StringIO(text.getvalue()))
    columns = "open_phases", "fault_place", "fault_distance", "fault_fraction_high", "fault_shots"
    assert [pole[each] for each in columns] == ["A", "'=1+1", "31.47", "0.624", "failed at 1.12 s"]
    assert not any(plain[each] for each in columns)
    assert events_table(events).fault_fraction.dropna().tolist() == [0.602]


def test_the_history_tells_a_pole_that_reclosed_from_one_that_locked_out():
    back, out = (
        story_of([POLE, replace(POLE, state=state, kind=kind, open_phases=None)])
        for state, kind in (("cleared", "reclosed"), ("updated", "reclosure_failed"))
    )
    assert back.headline.startswith("Line 17-27 opened on phase A only after a fault") and back.open_phases == "A"
    assert out.headline == "Line 17-27 opened after a fault, carrying about 24 MW." and out.open_phases is None
    assert Story.from_json(json.loads(json.dumps(back.to_json()))) == back


def test_an_entry_from_before_there_were_records_reads_as_it_did():
    story = story_of([outage(kind="trip_after_fault")])
    new = "fault_record", "open_phases", "status_unknown", "poles"
    stored = json.dumps({key: value for key, value in story.to_json().items() if key not in new})
    assert Story.from_json(json.loads(stored)) == story and story.fault is True
