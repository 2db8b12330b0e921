"""New cases and switching tables, taken up with no signal."""

import os
from datetime import UTC, datetime

import pytest

from harness.grids import demo_case
from harness.samples import START_S
from harness.waiting import wait_for
from pdc_plugin import InputError, Monitor, demo
from pdc_plugin.service import background, models, switching
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model
from pdc_plugin.site.succession import check_succession
from tests.pdc_plugin.rig import TRIP, fed, running, serving, simulated, source

TABLE = '[[switching]]\npath = "status.csv"\n'


@pytest.fixture(autouse=True)
def quick_looks(monkeypatch):
    monkeypatch.setattr(background, "LOOK_EVERY_S", 0.02)
    for module in (models, switching):
        monkeypatch.setattr(module, "PATIENCE_S", 0.05)


def write_case(folder, number, text):
    (path := folder / "cases" / f"se_{number}.m").write_text(text)
    os.utime(path, (START_S + number, START_S + number))
    return path


def ems_site(folder, more="", prefix="S"):
    (folder / "cases").mkdir()
    write_case(folder, 0, demo_case())
    rows = "".join(f"BUS {bus},V1,{prefix}{bus}\n" for bus in demo.PMU_BUSES)
    (folder / "mapping.csv").write_text(f"station,channel,bus\n{rows}")
    (folder / "site.toml").write_text(f'[grid]\nmodel = "cases"\nmapping = "mapping.csv"\n{more}')
    return folder / "site.toml"


def lines(events, state="raised"):
    alarms = (each for each in events if (each.type, each.state) == ("line_outage", state))
    return [f"{each.candidates[0].from_name}-{each.candidates[0].to_name}" for each in alarms]


def problem(monitor, kind):
    return next((each.message for each in monitor.status().problems if each.kind == kind), None)


def test_twelve_cases_with_shifting_numbers_lose_no_frame_and_no_alarm(tmp_path, logged):
    """Each case shows the grid as it was three seconds earlier."""
    out = {(4, 14): (12, 30), (15, 16): (21.4, 45), (26, 27): (40, 99)}
    switched = [
        f"{verb} {a}-{b} at={at}"
        for (a, b), span in out.items()
        for verb, at in zip(("trip", "close"), span, strict=True)
    ]
    batch = simulated(*switched, seconds=56)
    with (
        serving([batch], speed=6) as url,
        running(monitor := Monitor.from_file(ems_site(tmp_path, source(url)))) as events,
    ):
        for number in range(1, 13):
            wait_for(lambda number=number: monitor.status().frames >= 30 * 4.2 * number)
            text = demo_case(5 * number, [line for line, (a, b) in out.items() if a < 4.2 * number - 3 < b])
            if number == 6:
                write_case(tmp_path, number, text[: len(text) * 2 // 3])
                assert "se_6.m" in wait_for(lambda: problem(monitor, "reload_failed"))
            write_case(tmp_path, number, text)
            wait_for(lambda number=number: logged().count("Took a new case") == number)
        wait_for(lambda: monitor.status().frames == len(batch) and not problem(monitor, "reload_failed"))
        status = monitor.status()
    assert (lines(events), lines(events, "cleared")) == (["S4-S14", "S15-S16", "S26-S27"], ["S4-S14", "S15-S16"])
    assert [each.kind for each in events if each.state == "cleared" and each.type == "line_outage"] == ["reclosed"] * 2
    assert (status.skipped_frames, status.sources[0].late_frames, status.sources[0].connections) == (0, 0, 1)
    assert not {"open_in_field", "model_mismatch", "gap"} & {each.kind for each in events}


@pytest.mark.parametrize(
    ("prefix", "more", "text", "cause"),
    [
        ("", "", demo_case(5), r"mapping.csv:2: bus 2 is another bus in"),
        ("", "", demo_case().partition("mpc.bus_name")[0], "no bus names"),
        (
            "S",
            "[[planned]]\nfrom_bus = 4\nto_bus = 5\nstart = 2026-01-01\nend = 2026-01-02",
            demo_case(1),
            "4-5 .* is another",
        ),
    ],
    ids=["mapping", "names", "site file"],
)
def test_a_case_that_would_change_what_the_users_files_mean_is_refused(tmp_path, prefix, more, text, cause):
    site = load_site(ems_site(tmp_path, more, prefix))
    old = load_model(site)
    check_succession(old, load_model(site, write_case(tmp_path, 1, demo_case(out=[(2, 25)]))))
    with pytest.raises(InputError, match=cause):
        check_succession(old, load_model(site, write_case(tmp_path, 2, text)))


def test_a_start_takes_the_case_before_one_that_is_being_written(tmp_path):
    site = load_site(ems_site(tmp_path))
    write_case(tmp_path, 1, demo_case()[:2000])
    assert load_model(site).case.name == "se_0.m" and "se_1.m" in load_model(site).warnings[-1]


def feeding(give, batch):
    """A function that gives frames, a few at a time, until a condition holds."""
    pieces = (batch[at : at + 15] for at in range(0, len(batch), 15))

    def until(condition):
        while not condition():
            give(next(pieces))

    return until


def test_a_table_raises_and_clears_an_alarm_and_a_bad_row_holds_up_nothing(tmp_path):
    monitor, table = Monitor.from_file(ems_site(tmp_path, TABLE)), tmp_path / "status.csv"
    until = feeding(fed(monitor), simulated(seconds=60))
    with running(monitor) as events:
        assert "status.csv" in wait_for(lambda: problem(monitor, "switching"))
        table.write_text("From bus;To bus;Status\nS13;S12;OPEN\nS1;S2;closed\nS1;S9;open\n")
        until(lambda: lines(events))
        assert (
            "status.csv:4: the model has no branch"
            in wait_for(lambda: [e for e in events if "row" in e.message])[0].message
        )
        write_case(tmp_path, 1, demo_case(7))
        until(lambda: "19-20" in monitor.status().detector.alarms[0].candidates[0].label)
        table.write_text("line,status\nS12-S13,closed\n")
        until(lambda: lines(events, "cleared"))
        assert problem(monitor, "switching") is None
    assert lines(events) == lines(events, "cleared") == ["S12-S13"]


def test_planned_work_from_a_table_and_from_python_lasts_for_its_window_and_can_be_withdrawn(tmp_path):
    monitor, table = Monitor.from_file(ems_site(tmp_path, TABLE)), tmp_path / "status.csv"
    batch, give = simulated(TRIP, "trip 15-16 at=7", "trip 26-27 at=9", "trip 2-3 at=11", seconds=12), fed(monitor)
    window = "2026-01-01 00:00:02,2026-01-01 01:00"
    table.write_text(f"line,start,end\nS4-S14,{window}\nS15-S16,{window}\nbad,{window}\n")
    for line, start_s in ((("S26", "S27"), 8), ((2, 3), 30)):
        monitor.plan_switching(*line, start=datetime.fromtimestamp(START_S + start_s, UTC), until=datetime(2027, 1, 1))
    with running(monitor) as events:
        wait_for(lambda: problem(monitor, "switching"))
        give(batch[:120])
        table.write_text(f"line,start,end\nS4-S14,{window}\n")
        wait_for(lambda: not problem(monitor, "switching"))
        give(batch[120:])
    raised = [each for each in events if (each.type, each.state) == ("line_outage", "raised")]
    assert [each.planned for each in raised] == [True, False, True, False]
