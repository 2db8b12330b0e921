"""Statuses that name a breaker of the model. Bus 1 is a ring of three lines."""

import pytest

from harness.sites import write_site
from harness.substations import STATIONS, raw_text
from pdc_plugin import InputError
from pdc_plugin.mapping.breakers import Status, read_switching
from pdc_plugin.pipeline.switching import CONTACT_CLOSED, CONTACT_OPEN, LineStatus, line_status
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model
from pdc_plugin.site.succession import check_succession


def model_with(folder, *keys):
    (folder / "grid.raw").write_text(raw_text(stations=STATIONS))
    more = "".join(f'[[breaker]]\nstation = "S"\nchannel = "C{at}"\n{each}\n' for at, each in enumerate(keys))
    return load_model(load_site(write_site(folder, folder / "grid.raw", [1, 2, 3], more)))


def status(model, far, *opened):
    own = [each for each in model.breakers if model.grid.find_branch(1, far) in each.branches]
    return line_status(own, [CONTACT_OPEN if each.section.channel in opened else CONTACT_CLOSED for each in own])


def test_a_named_breaker_holds_for_both_its_lines_and_one_of_two_opens_neither(tmp_path):
    model = model_with(tmp_path, 'name = "R12"', 'name = "r31"', 'name = "R23"')
    assert [status(model, far, "C0").closed for far in (2, 3, 4)] == [True, True, True]
    assert [status(model, far, "C0", "C1").closed for far in (2, 3, 4)] == [False, True, True]
    assert not status(model, 2, "C0", "C1").in_doubt and not model.other_warnings


@pytest.mark.parametrize("keys", ['name = "R12"', 'line = "NORTH"\nat_bus = 1'])
def test_with_one_of_an_ends_two_breakers_listed_the_measurements_decide(tmp_path, keys):
    model = model_with(tmp_path, keys)
    assert status(model, 2, "C0") == LineStatus(closed=False, in_doubt=True)
    assert "1-2 (NORTH) is open: its end has R12 and R31" in model.other_warnings[0]


def test_a_case_in_which_the_breaker_is_isolated_may_follow(tmp_path):
    old = model_with(tmp_path, 'name = "S2 5-4"')
    (tmp_path / "later.raw").write_text(raw_text(stations=STATIONS).replace("5,4,'1','',2,1", "5,4,'1','',3,0"))
    new = load_model(old.site, tmp_path / "later.raw")
    check_succession(old, new)
    assert (len(old.breakers), new.breakers) == (1, ()) and "[[breaker]] 1 is not used" in new.other_warnings[0]


def test_a_name_and_a_line_together_are_refused(tmp_path):
    with pytest.raises(InputError, match="either the breaker's name"):
        model_with(tmp_path, 'name = "R12"\nat_bus = 1')


def test_a_table_opens_a_line_when_all_the_breakers_of_an_end_are_open(tmp_path):
    rows = ["Breaker,Status,Start", "R12,open,", "R31,closed,", "r31,open,1970-01-01 00:01", "B1,closed,", "R13,open,"]
    (tmp_path / "status.csv").write_text("\n".join(rows))
    table = read_switching(tmp_path / "status.csv", model_with(tmp_path).finder)
    assert table.at(0) == {(1, 2, "1"): Status.CLOSED, (1, 3, "1"): Status.DUE, (1, 4, "1"): Status.CLOSED}
    assert table.at(60) == {(1, 2, "1"): Status.OPEN, (1, 3, "1"): Status.DUE, (1, 4, "1"): Status.DUE}
    (problem,) = table.problems
    assert table.changes_s == [60] and ":6: no branch of the model ends at a breaker 'R13' (did you mean" in problem
