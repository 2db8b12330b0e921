import errno
import json
import socket
import sqlite3
import urllib.error
import urllib.request
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from harness import kills, memory
from harness.loopback import free_port
from harness.waiting import PATIENCE_S, wait_for
from pdc_plugin import InputError, Monitor
from pdc_plugin.journal import evidence
from pdc_plugin.journal.query import Selection, read_journal
from pdc_plugin.network.addresses import Endpoint
from pdc_plugin.onboarding.sampling import sample_sources
from pdc_plugin.service import persistence
from pdc_plugin.site.loading import source_from_url
from protocol import announce
from tests.pdc_plugin.rig import TRIP, demo_site, json_lines, named, program, running, serving, simulated, source
from tests.wireshark import dissect

JOURNAL = '[journal]\npath = "journal.sqlite"\n'


def run_on(site, batch, callback=None):
    monitor, events = Monitor.from_file(site), []
    monitor.on_event(events.append)
    if callback:
        monitor.on_alarm(callback)
    monitor.add_source(batch[at : at + 10] for at in range(0, len(batch), 10))
    monitor.run()
    return events


def get(port, path):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://127.0.0.1:{port}{path}"
        ) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def test_an_alarm_is_journalled_before_it_is_delivered_and_survives_a_restart(tmp_path):
    site, batch, found = demo_site(tmp_path, JOURNAL), simulated(TRIP, "close 4-14 at=14", seconds=17), []
    run_on(
        site, batch[:240], lambda alarm: found.extend(read_journal(tmp_path / "journal.sqlite", Selection(id=alarm.id)))
    )
    (raised,) = (entry.event for entry in found)
    assert [
        each["id"]
        for each in json_lines(program("events", "-c", site, "--open", "--type", "line_outage", "--json").stdout)
    ] == [raised.id]
    later = [each for each in run_on(site, batch[270:]) if each.type == "line_outage"]
    assert (later[-1].state, {each.id for each in later}) == ("cleared", {raised.id})
    assert (
        program("events", "-c", site, "--bus", 14, "--state", "cleared", "--type", "line_outage", "--csv").stdout.count(
            "\n"
        )
        == 2
    )


def test_what_is_learned_of_an_alarm_later_is_saved_without_a_stop_and_clears_it_after_a_crash(tmp_path, monkeypatch):
    monkeypatch.setattr(persistence, "LOOK_EVERY_S", 0.02)
    batch = simulated("trip 16-21 at=5", "close 16-21 at=26", seconds=40)

    def saved_readings():
        with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as database:
            rows = database.execute("SELECT json FROM detector").fetchall()
            state = json.loads(rows[0][0]) if rows else {}
            if later := state.get("alarms") and state["reference"]["time_s"] > state["alarms"][0]["opened_s"]:
                with closing(sqlite3.connect(tmp_path / "after/journal.sqlite")) as copy:
                    database.backup(copy)
            return later

    after = demo_site(tmp_path / "after", JOURNAL)
    with (
        serving([batch[:750]], speed=0) as url,
        running(Monitor.from_file(demo_site(tmp_path, source(url) + JOURNAL))) as events,
    ):
        wait_for(lambda: named(events) and saved_readings())
    assert named(run_on(after, batch[1050:]), "cleared") == ["16-21"]


def test_an_alarms_evidence_reproduces_it_with_an_earlier_line_still_out(tmp_path):
    site = demo_site(tmp_path, JOURNAL)
    second = [
        each for each in run_on(site, simulated(TRIP, "trip 15-16 at=40", seconds=47)) if each.type == "line_outage"
    ][-1]
    folder = evidence.evidence_folder(tmp_path / "journal.sqlite", second.id)
    (again,) = [
        each
        for each in json_lines(program("analyze", "-c", site, "--json", folder).stdout)
        if each["type"] == "line_outage"
    ]
    assert (again["id"], again["candidates"][0]["to_bus"]) == (second.id, 16)
    (page,) = program("events", "-c", site, "--id", second.id, "--report", tmp_path / "pages").stdout.split()
    assert "Line 15-16 opened" in Path(page).read_text() and Path(page).read_text().count("<img") == 3


def test_a_full_disk_stops_recording_and_not_detection(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(evidence.RecordingWriter, "write", full)
    monkeypatch.setattr("pdc_plugin.pipeline.status.STALE_S", PATIENCE_S)
    with (
        serving([simulated(TRIP, "trip 15-16 at=7")]) as url,
        running(monitor := Monitor.from_file(demo_site(tmp_path, source(url) + JOURNAL))) as events,
    ):
        wait_for(lambda: len(named(events)) == 2 and any("No space left" in each.message for each in events))
        wait_for(lambda: monitor.status().unhealthy == "storage")
    assert named(events) == ["4-14", "15-16"]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ('[health]\nhost = "a..b"', r"\[health\] host should be a host's name"),
        ('[journal]\npath = "mapping.csv/journal"', "the journal's folder cannot be made"),
        ('[journal]\npaht = "journal"', "did you mean 'path'"),
    ],
)
def test_a_service_that_cannot_start_names_its_cause(tmp_path, logged, more, cause):
    with pytest.raises(InputError, match=cause):
        run_on(demo_site(tmp_path, more), simulated(TRIP))
    assert "still busy" not in logged()


def test_health_metrics_the_status_stream_and_the_watchdog(tmp_path, monkeypatch):
    monkeypatch.setattr("pdc_plugin.pipeline.status.STALE_S", PATIENCE_S)
    health, metrics, status = free_port(), free_port(), f"tcp://127.0.0.1:{free_port()}"
    more = f'[health]\nport = {health}\n[[sink]]\ntype = "prometheus"\nport = {metrics}\n'
    more += f'[status_stream]\nurl = "{status}"\n'
    device = Endpoint("tcp", "127.0.0.1", free_port())
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(PATIENCE_S)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
        monkeypatch.setenv("WATCHDOG_USEC", "2000000")
        monitor = Monitor.from_file(demo_site(tmp_path, source(f"tcp://{device}") + more))
        with running(monitor), ExitStack() as later:
            assert systemd.recv(99) == b"READY=1" and systemd.recv(99).startswith(b"WATCHDOG=1")
            assert get(health, "/health")[0] == 503
            later.enter_context(serving([simulated(TRIP)], device))
            wait_for(lambda: monitor.status().detector.alarms)
            code, text = get(health, "/health")
            assert code == 200 and json.loads(text)["alarms"][0]["candidates"][0]["to_bus"] == 14
            counted = 'pdc_plugin_events_total{state="raised",type="line_outage"} 1.0'
            assert wait_for(lambda: counted in get(metrics, "/metrics")[1])
            frame = sample_sources([source_from_url(status, timeout_s=PATIENCE_S)], 0.2)[0].batch[-1:]
    values = dict(zip((each.name for each in frame.configuration.stations[0].analogs), frame.analogs[0], strict=True))
    assert (values["ALARM"], values["FROM_BUS"], values["TO_BUS"]) == (1, 4, 14) and values["PROBABILITY"] > 0.9
    text = " ".join(dissect(tmp_path, [announce(frame.configuration), frame.encode()]).split())
    assert '"TO_BUS ", 14.000' in text


def test_after_kills_the_journal_is_whole_and_every_alarm_reaches_the_webhook(tmp_path):
    journalled, lost, _ = kills.survive(tmp_path, 4)
    assert journalled > 0 and lost == 0


def test_a_kill_just_after_the_answer_loses_no_write(tmp_path):
    assert kills.lost_after_answers(tmp_path, 2) == {"acknowledge": 0, "breaker": 0}


def test_reconnections_leave_no_sockets_or_tasks_behind(tmp_path):
    readings = memory.watch(tmp_path, 6000)
    assert readings[-1]["frames"] >= 6000
    for held in ("sockets", "files", "descriptors", "threads"):  # with four reconnections or more between them
        assert min(each[held] for each in readings[-3:]) <= max(each[held] for each in readings[:3]), readings


def test_with_its_saved_state_damaged_it_starts_and_withdraws_the_alarm_that_it_cannot_follow(tmp_path):
    site, journal = demo_site(tmp_path, JOURNAL), tmp_path / "journal.sqlite"
    run_on(site, simulated(TRIP))
    journal.write_bytes(journal.read_bytes().replace(b'"opened_s"', b'"opened_x"'))
    (withdrawn,) = (each for each in run_on(site, simulated(seconds=1)) if each.type == "line_outage")
    assert withdrawn.state == "cleared" and withdrawn.message.startswith("Withdrawn")
    assert len(list(tmp_path.glob("journal.sqlite.damaged-*"))) == 1
