"""Breakers, plans and orders that name a circuit, a transformer or a bus."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from detector.events import utc
from harness.equipment import equipment_grid
from pdc_plugin import InputError, Monitor
from pdc_plugin.pipeline.binding import CLOSED, OPEN
from pdc_plugin.pipeline.plans import Plans
from pdc_plugin.pipeline.switching import LineStatus, Switching
from pdc_plugin.site import load_site
from pdc_plugin.site.lines import Plan
from pdc_plugin.site.model import load_model
from tests.pdc_plugin.rig import equipment_site

line = equipment_grid().find_branch
NEAR, FAR, SPUR = line(4, 40), line(40, 14), line(40, 48)
WINDOW = "start = 2027-03-01T06:00:00Z\nend = 2027-03-01T18:00:00Z\n"
BY_TERMINALS = 'from_bus = 4\nto_bus = "CEDAR"\n'


def model_with(folder, more):
    return load_model(load_site(equipment_site(folder, more)))


def breaker(keys):
    return f'[[breaker]]\nstation = "S"\nchannel = "C"\n{keys}\n'


def told(switching, *contacts):
    """The statuses that change once the contacts have been steady."""
    heard = {}

    def hear(branch, when, source, **status):
        heard[branch] = LineStatus(**status)

    for time_s in (0, 1):
        switching.update(SimpleNamespace(set_branch_status=hear), time_s, np.array(contacts, complex))
    return heard


def test_a_breaker_opens_the_section_at_its_terminal_and_both_open_the_circuit(tmp_path):
    both = breaker(BY_TERMINALS + "at_bus = 4") + breaker('line = "alder-cedar"\nat_bus = "CEDAR"')
    switching = Switching(model_with(tmp_path, both))
    closed, live, opened = LineStatus(True), LineStatus(True, one_end=True), LineStatus(False)
    assert told(switching, CLOSED, CLOSED) == dict.fromkeys((NEAR, FAR, SPUR), closed)
    assert told(switching, OPEN, CLOSED) == {NEAR: opened, FAR: live, SPUR: live}
    assert told(switching, OPEN, OPEN) == {FAR: opened, SPUR: opened}
    assert told(switching, CLOSED, CLOSED) == dict.fromkeys((NEAR, FAR, SPUR), closed)


@pytest.mark.parametrize(("keys", "sections"), [("at_bus = 14", [FAR]), ("", [NEAR, FAR, SPUR])])
def test_one_breaker_speaks_of_its_own_section_or_with_no_end_of_all(tmp_path, keys, sections):
    switching = Switching(model_with(tmp_path, breaker(BY_TERMINALS + keys)))
    assert told(switching, OPEN) == dict.fromkeys(sections, LineStatus(False))


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (breaker(BY_TERMINALS + "at_bus = 40"), r"one of the two ends of 4-14 via 40 \(ALDER-CEDAR\)"),
        (breaker('line = "TEE LINE"\nat_bus = 4'), "one of the terminals of 3-18-27"),
        (breaker('line = "bus 16"'), "not a bus"),
        (breaker(BY_TERMINALS + "at_bus = 4") + breaker(BY_TERMINALS), "2 of the site file: it needs an at_bus"),
        (breaker(BY_TERMINALS + 'line = "4-14"'), "1 give both from_bus and to_bus, or else line"),
        (f"[[planned]]\nfrom_bus = 4\n{WINDOW}", "give both from_bus and to_bus, or else line"),
        (f'[[planned]]\nline = "OAK LINE"\n{WINDOW}', r"\[\[planned\]\] 1 of the site file: 'OAK LINE' is not a line"),
    ],
    ids=range(7),
)
def test_an_entry_that_names_nothing_or_two_things_is_refused(tmp_path, more, cause):
    with pytest.raises(InputError, match=cause):
        model_with(tmp_path, more)


@pytest.mark.parametrize("keys", [BY_TERMINALS, 'line = "ALDER-CEDAR"\n', "from_bus = 40\nto_bus = 48\n"])
def test_planned_work_is_on_all_sections(tmp_path, keys):
    (plan,) = model_with(tmp_path, f"[[planned]]\n{keys}{WINDOW}").planned
    assert set(plan.branches) == {NEAR, FAR, SPUR}


def test_the_next_plan_for_a_circuit_replaces_the_last_on_all_sections():
    plans, until_s = Plans(equipment_grid()), {}
    detector = SimpleNamespace(plan_switching=until_s.__setitem__)
    for start_s, expected in ((0, 100), (50, -math.inf)):
        plans.ask(Plan(start_s, 100, (NEAR, FAR, SPUR)))
        plans.update(detector, 1)
        assert until_s == dict.fromkeys((NEAR, FAR, SPUR), expected)


@pytest.mark.parametrize(
    ("known", "text", "label"),
    [
        (True, "40-48", "4-14 via 40 (ALDER-CEDAR)"),
        (True, "auto 1", "11-12-45 (AUTO 1)"),
        (True, "Bus ELM", "bus 16 (ELM)"),
        (False, "25-26", "25-26 via 42/43"),
    ],
)
def test_any_equipment_can_be_shelved(tmp_path, known, text, label):
    monitor = Monitor.from_file(equipment_site(tmp_path, '[journal]\npath = "journal.sqlite"\n', known))
    monitor.plan_switching(line=text, until=utc(2e9))
    shelf = monitor.shelve(by="A", minutes=5, line=text)
    assert shelf.candidates[0].label == label
    assert monitor.unshelve(shelf.id, by="A").candidates[0].label == label
