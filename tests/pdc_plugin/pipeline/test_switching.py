"""Bays of breakers and switching tables, from the site's files to the events."""

import numpy as np
import pytest

from harness.control_room import BAY, ControlRoom
from pdc_plugin import InputError, demo
from pdc_plugin.pipeline.switching import LineStatus, line_status
from pdc_plugin.simulator import Simulator, Trip
from pdc_plugin.simulator.simulator import START_S
from pdc_plugin.simulator.today import with_lines_out
from pdc_plugin.site import load_site
from pdc_plugin.site.lines import Breaker
from pdc_plugin.site.model import load_model
from pdc_plugin.site.schema import BreakerSection
from tests.pdc_plugin.rig import demo_site, named

GRID = demo.new_england()
LINE = GRID.find_branch(4, 14)
YEAR_S = 365 * 86_400


class Site:
    def __init__(self, folder, events=(), bays=None, rows=(), truth=GRID):
        self.events, self._simulator = [], Simulator(truth, demo.PMU_BUSES, events)
        self.room = ControlRoom(folder, GRID, demo.PMU_BUSES, [], bays or {}, self.events.extend)
        self.room.rows = list(rows)
        self.room.start(GRID, None)
        self.closed = np.ones((len(bays or ()), 2, BAY), bool)

    def run(self, seconds):
        frames = self._simulator.run(seconds)
        self.room.detect(frames.time_s, frames.volts, np.tile(self.closed, (len(frames.time_s), 1, 1, 1)))

    def disputed(self):
        return [
            each.candidates[0].label for each in self.events if (each.kind, each.state) == ("breaker_status", "raised")
        ]


@pytest.mark.parametrize(
    ("contacts", "expected"),
    [
        ({0: [1, 1], 1: [1, 1]}, LineStatus(True)),
        ({0: [1, -1], 1: [-1, 1]}, LineStatus(True)),
        ({0: [-1, -1], 1: [1, 1]}, LineStatus(False)),
        ({0: [1, -1]}, LineStatus(True, one_end=True)),
        ({0: [1, 1], 1: [0, 0]}, LineStatus(True, one_end=True)),
        ({0: [-1, 0]}, LineStatus(False, in_doubt=True)),
        ({0: [0, 0]}, None),
        ({None: [1, -1]}, LineStatus(False, in_doubt=True)),
        ({None: [-1, -1]}, LineStatus(False)),
        ({None: [-1]}, LineStatus(False)),
        ({None: [1, 1]}, LineStatus(True, one_end=True)),
    ],
    ids=str,
)
def test_an_end_is_open_only_when_all_of_its_breakers_are(contacts, expected):
    section = BreakerSection(from_bus=4, to_bus=14, station="BUS 4", channel="CB")
    breakers = [Breaker((LINE,), section, "", end) for end, each in contacts.items() for _ in each]
    assert line_status(breakers, [contact for each in contacts.values() for contact in each]) == expected


@pytest.mark.parametrize("with_ends", [True, False], ids=["ends given", "no ends"])
def test_one_breaker_of_two_opens_no_line_and_the_second_confirms_its_trip(tmp_path, with_ends):
    site = Site(tmp_path, [Trip(8, LINE)], {LINE: with_ends})
    site.run(4)
    site.closed[0, 0, 0] = False
    site.run(4)
    assert named(site.events) == [] and site.disputed() == ["4-14"] * (not with_ends)
    site.closed[0, :] = False
    site.run(1)
    (alarm,) = site.room.pipeline.detector.status().alarms
    assert alarm.message == "Line 4-14 is open, as its breaker status confirms."


@pytest.mark.parametrize(
    ("keys", "cause"),
    [(["at_bus = 5"], "one of the two ends of 4-14"), (["at_bus = 4", ""], r"2 of the site file: it needs an at_bus")],
)
def test_an_end_that_is_not_the_lines_or_is_left_out_for_some_is_refused(tmp_path, keys, cause):
    more = "".join(f'[[breaker]]\nfrom_bus = 4\nto_bus = 14\nstation = "S"\nchannel = "C"\n{each}\n' for each in keys)
    with pytest.raises(InputError, match=cause):
        load_model(load_site(demo_site(tmp_path, more)))


@pytest.mark.parametrize(
    ("start_s", "end_s", "kind", "disputed"),
    [
        (YEAR_S, 2 * YEAR_S, "trip", []),
        (YEAR_S, None, "trip", []),
        (-2 * YEAR_S, -YEAR_S, "trip", []),
        (2, 3600, "planned", ["4-14"]),
    ],
    ids=["future", "future with no end", "past", "due"],
)
def test_a_row_of_work_opens_no_line_that_is_in_service(tmp_path, start_s, end_s, kind, disputed):
    site = Site(tmp_path, [Trip(6, LINE)], rows=[(LINE, "out", START_S + start_s, end_s and START_S + end_s)])
    site.run(9)
    outages = [each for each in site.events if each.type == "line_outage"]
    assert [(each.state, each.kind) for each in outages] == [("raised", kind)] and site.disputed() == disputed
    assert outages[0].event_time.timestamp() == pytest.approx(START_S + 6, abs=0.05)


def test_work_that_overruns_its_window_clears_no_alarm(tmp_path):
    site = Site(tmp_path, [Trip(4, LINE)], rows=[(LINE, "out", START_S + 3.9, START_S + 6)])
    site.run(12)
    assert named(site.events) == ["4-14"] and named(site.events, "cleared") == [] and site.disputed() == []


def test_a_table_that_the_site_file_no_longer_names_holds_no_alarm(tmp_path):
    light = GRID.find_branch(17, 27)
    site = Site(tmp_path, rows=[(light, "open", None, None)], truth=with_lines_out(GRID, [light]))
    site.run(3)
    assert named(site.events) == ["17-27"]
    site.room.rows = []
    site.room.start(GRID, site.room.saved_state().replace("switching.csv", "another.csv"))
    site.run(7)
    assert named(site.events, "cleared") == ["17-27"]
