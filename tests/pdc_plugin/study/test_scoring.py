"""The scoring, on events written out here."""

from dataclasses import replace

import pytest

from detector import Candidate, Event
from detector.events import BranchName, utc
from pdc_plugin.study.day_summary import day_tables
from pdc_plugin.study.scoring import Outage, Truth, score

LINE = Outage(7, 3, opened_s=100.0, kv=345, flow_mw=-120, metered=True)
TRIP = Truth("slg", 99.9, [LINE], maintenance=[(9, 8)])
LOAD = Truth("load", 100.0, place="bus 4")


def report(at_s, *named, state="raised", name="a", type="line_outage", kind=""):
    candidates = tuple(Candidate(one, other, probability=share) for one, other, share in named)
    return Event(type, state, name, utc(at_s), utc(at_s), kind, candidates=candidates)


def test_an_alarm_is_judged_a_second_later_with_parallel_circuits_together():
    (outcome,) = score(
        [
            report(100.2, (1, 2, 0.6), (3, 7, 0.4)),
            report(101.1, (1, 2, 0.4), (3, 7, 0.3), (7, 3, 0.25), state="updated"),
            report(101.3, (1, 2, 0.8), state="updated"),
        ],
        TRIP,
    )
    assert (outcome.named, outcome.rank, outcome.probability, outcome.delay_s) == ("3-7", 1, 0.55, 0.2)
    assert (outcome.kv, outcome.flow_mw, outcome.metered) == (345, 120, True)
    assert outcome.false_alarms == outcome.sure_wrong == 0


@pytest.mark.parametrize("at_s", [100.3, 105])
def test_a_sure_claim_for_a_wrong_line_counts_whenever_it_is_made(at_s):
    wrong = report(at_s, (1, 2, 0.5), (2, 1, 0.45), state="updated")
    events = [report(100.1, (3, 7, 0.5)), wrong, report(at_s + 0.1, (3, 7, 1), state="updated")]
    (outcome,) = score(events, TRIP)
    assert (outcome.rank, outcome.sure_wrong) == (1, 1)


def test_the_best_timely_alarm_is_the_outages_and_the_others_are_false_or_split():
    early, other = report(98, (3, 7, 0.6), name="early"), report(100.1, (1, 2, 0.7), name="other")
    (outcome,) = score([early, other, report(100.5, (3, 7, 0.8)), report(102, (3, 7, 0.3), name="late")], TRIP)
    assert (outcome.rank, outcome.delay_s, outcome.false_alarms, outcome.false_claims) == (1, 0.5, 2, (0.6, 0.7))
    assert outcome.split == 1


def test_a_late_alarm_is_false_if_there_was_no_timely_one():
    (outcome,) = score([report(102, (3, 7, 0.3))], TRIP)
    assert (outcome.rank, outcome.false_alarms, outcome.split) == (None, 1, 0)


def circuit(at_s, branches, probability=0.95, state="raised", name="a"):
    names = tuple(BranchName(*buses) for buses in branches)
    candidate = Candidate(*branches[0], probability=probability, branches=names)
    return replace(report(at_s, state=state, name=name), candidates=(candidate,))


TAPPED = replace(TRIP, outages=[replace(LINE, branches=frozenset({(7, 11)}), behind=frozenset({(7, 12)}))])


@pytest.mark.parametrize(
    ("branches", "rank", "whole", "too_much", "sure_wrong"),
    [
        ([(3, 7), (11, 7)], 1, True, 0, 0),
        ([(3, 7), (7, 11), (7, 12)], 1, True, 0, 0),
        ([(7, 11)], 1, False, 0, 0),
        ([(3, 7), (7, 11), (11, 2)], 1, False, 1, 0),
        ([(2, 3), (3, 7)], 1, False, 1, 0),
        ([(1, 2), (2, 3), (3, 7)], None, False, 0, 1),
    ],
)
def test_a_circuit_is_one_outage_and_half_of_a_candidate_must_be_lost(branches, rank, whole, too_much, sure_wrong):
    (outcome,) = score([circuit(100.1, branches)], TAPPED)
    assert (outcome.rank, outcome.whole, outcome.too_much, outcome.sure_wrong) == (rank, whole, too_much, sure_wrong)
    assert outcome.place == "3-7 + 7-11" and outcome.false_alarms == 0


def test_an_unsure_candidate_is_not_too_much_and_an_alarm_for_another_section_is_a_split():
    (outcome,) = score([circuit(100.1, [(2, 3), (3, 7)], 0.6), circuit(100.4, [(7, 11)], name="b")], TAPPED)
    assert (outcome.too_much, outcome.split, outcome.false_alarms) == (0, 1, 0)


def test_clearing_is_asked_only_of_what_came_back():
    back, raised = replace(TRIP, outages=[replace(LINE, returned_s=103)]), report(100.1, (3, 7, 1))
    cases = ([raised, report(103.2, state="cleared")], back), ([raised], back), ([raised], TRIP), ([], back)
    assert [score(*case)[0].cleared for case in cases] == [True, False, None, None]


def test_an_alarm_may_wait_for_the_second_end():
    (outcome,) = score([report(110.2, (3, 7, 1))], replace(TRIP, outages=[replace(LINE, isolated_s=110)]))
    assert (outcome.rank, outcome.false_alarms) == (1, 0)


@pytest.mark.parametrize(("returned_s", "rank"), [(None, None), (103, None), (100.7, 1)])
def test_an_alarm_that_clears_while_its_line_is_out_is_a_miss(returned_s, rank):
    events = [report(100.1, (3, 7, 1)), report(100.8, state="cleared")]
    (outcome,) = score(events, replace(TRIP, outages=[replace(LINE, returned_s=returned_s)]))
    assert (outcome.rank, outcome.false_alarms) == (rank, 0)


def test_each_line_of_a_breaker_failure_takes_its_own_alarm():
    truth = replace(TRIP, outages=[LINE, Outage(7, 11, 100.2)])
    both = score([report(100.3, (7, 11, 0.95)), report(100.4, (1, 2, 0.6), (3, 7, 0.4), name="b")], truth)
    assert [(each.place, each.rank, each.sure_wrong) for each in both] == [("3-7", 2, 0), ("7-11", 1, 0)]
    assert [each.rank for each in score([report(100.3, (7, 11, 0.6), (3, 7, 0.4))], truth)] == [None, 1]


def test_lines_reported_open_are_right_wrong_or_the_outage_itself():
    said = [(98, 8, 9), (98, 1, 2), (99, 2, 1), (103, 3, 7)]
    events = [report(at_s, (*buses, 1), type="data_quality", kind="open_in_field") for at_s, *buses in said]
    (outcome,) = score(events, TRIP)
    assert (outcome.lines_out, outcome.found_open, outcome.found_wrong) == (1, ("8-9",), ("1-2",))
    assert not outcome.noticed


def test_the_tables_count_a_false_alarm_as_a_wrong_claim():
    outcomes = [
        *score([report(100.1, (3, 7, 0.96))], TRIP),
        *score([], replace(TRIP, outages=[replace(LINE, kv=138, flow_mw=10, metered=False)])),
        *score([report(100.1, (3, 7, 0.92))], LOAD),
    ]
    tables = {table.name: table.rows for table in day_tables(outcomes)}
    assert tables["calibration"][1] == ["0.9 to 0.99", 2, 0.94, 0.5]
    assert tables["equipment"] == [["slg", 2, 1, 1, 0, 0, 0, 0]]
    assert tables["voltage"] == [["345", 1, 1, 1, 1.0, 1], ["138", 1, 0, 0, 0.0, 0]]
    assert [row[:4] for row in tables["flow"]] == [["0 to 25", 1, 0, 0], ["100 to 250", 1, 1, 1]]
    assert [count for _, count in tables["errors"]] == [1, 1, 2, 0, 0]
