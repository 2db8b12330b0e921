import json
import re
import shlex
import signal
import subprocess

import pytest

from harness import samples
from harness.loopback import free_port
from harness.program import heavy_imports
from harness.waiting import PATIENCE_S, wait_for
from pdc_plugin.recordings import Recording, write_recording
from tests.pdc_plugin.rig import (
    FIXTURES,
    TRIP,
    demo_site,
    json_lines,
    part,
    printed_until,
    program,
    serving,
    simulated,
    source,
    started,
)


def outages(text):
    return [
        (each["candidates"][0]["from_bus"], each["candidates"][0]["to_bus"])
        for each in json_lines(text)
        if (each["type"], each["state"]) == ("line_outage", "raised")
    ]


def test_the_demo_names_its_line(tmp_path):
    assert outages(printed_until('"type": "line_outage"', "demo", "--json", cwd=tmp_path)) == [(4, 14)]


def test_replay_and_run_give_the_events_of_analyze_and_a_signal_stops_it_cleanly(tmp_path):
    recording = FIXTURES / "new_england/trip.c37"
    with started("replay", recording, "--port", 0, "--speed", 10) as device:
        site = demo_site(tmp_path, source(device.stdout.readline().split()[0]))
        expected = [
            each | {"recording": None}
            for each in json_lines(program("analyze", "-c", site, "--json", recording).stdout)
        ]
        with started("run", "-c", site, "--json") as monitor:
            assert [json.loads(monitor.stdout.readline()) for _ in expected] == expected
            monitor.send_signal(signal.SIGTERM)
            assert monitor.wait(PATIENCE_S) == device.wait(PATIENCE_S) == 0


def test_ctrl_c_stops_it_cleanly_and_sighup_reloads(tmp_path):
    site = demo_site(tmp_path, source(f"tcp://127.0.0.1:{free_port()}"))
    with started("run", "-c", site, stderr=subprocess.PIPE) as monitor:
        assert "refused" in monitor.stdout.readline()
        monitor.send_signal(signal.SIGHUP)
        assert any(json.loads(line)["event"] == "Reloaded" for line in monitor.stderr)
        monitor.send_signal(signal.SIGINT)
        assert monitor.wait(PATIENCE_S) == 0 and "Traceback" not in monitor.stderr.read()


def test_analyze_keeps_the_order_and_goes_on_past_a_bad_file(tmp_path):
    site = demo_site(tmp_path)
    for name, event in (("a", TRIP), ("c", "trip 5-6")):
        write_recording(tmp_path / name, [simulated(event)])
    (tmp_path / "b").write_bytes(samples.stream())
    one, many = (
        program("analyze", "-c", site, "--json", "--jobs", jobs, "./a", "b", "c", code=2, cwd=tmp_path)
        for jobs in (1, 3)
    )
    assert outages(many.stdout) == [(4, 14), (5, 6)] and one.stdout == many.stdout
    assert {each["recording"] for each in json_lines(many.stdout)} == {"./a", "c"}
    assert "b: none of the mapping's channels" in many.stderr and "no station 'BUS 2'" in many.stderr


def test_decode_prints_the_agreed_fields_with_null_for_what_is_missing(tmp_path):
    batch = samples.batch(2)
    batch.phasors[1, 0], batch.stat[1, 0] = float("nan"), 0x8000
    write_recording(tmp_path / "r", [batch])
    first, second = json_lines(program("decode", tmp_path / "r", "--json").stdout)
    assert first["time"] == "2026-01-01T00:00:00.000000Z" and first["stations"][0]["phasors"][0]["magnitude"] == 132_000
    assert second["stations"][0]["stat"] == 0x8000 and second["stations"][0]["phasors"][0]["angle_deg"] is None
    assert not heavy_imports(["--help"]) | heavy_imports(["decode", str(tmp_path / "r")])


def test_probe_lists_channels_and_record_writes_files(tmp_path):
    with serving([part(simulated("down 3 at=0", seconds=60), range(2))], speed=1, loop=True) as url:
        text = program("probe", url, "--duration", 0.5).stdout
        with started("record", url, "-o", tmp_path, "--rotate", 0.5) as recorder:
            wait_for(lambda: len(list(tmp_path.iterdir())) > 1)
            recorder.terminate()
            assert recorder.wait(PATIENCE_S) == 0
    assert (
        re.search(r"BUS 2 .* good +V1 +voltage +20\d,\d+\.\d V", text)
        and "absent data" in text
        and "30 frames/s" in text
    )
    assert sum(map(len, Recording(min(tmp_path.iterdir())))) == 15


def test_record_ends_after_its_duration_and_says_if_nothing_came(tmp_path):
    done = program("record", f"tcp://127.0.0.1:{free_port()}", "-o", tmp_path, "--duration", 0.1, code=2)
    assert "nothing was recorded" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run -c absent.toml", "absent.toml: cannot be read"),
        ("analyze -c site.toml absent.c37", "absent.c37: cannot be read"),
        ("check --model heavy.m", "does not solve"),
        ("simulate out.c37 -e 'trip 1-3'", "no branch between buses 1 and 3"),
        ("probe http://127.0.0.1", "should start with tcp://"),
        ("events -c site.toml", "[journal]"),
        ("replay site.toml --host a..b", "--host should be a host's name or address"),
        ("replay site.toml --udp --cert-file a.pem", "cannot carry the UDP data"),
    ],
)
def test_bad_input_exits_with_2_and_its_cause(tmp_path, arguments, cause):
    demo_site(tmp_path)
    (tmp_path / "heavy.m").write_text(samples.M_CASE.replace("50  10", "5000  10"))
    done = program(*shlex.split(arguments), code=2, cwd=tmp_path)
    assert cause in done.stdout + done.stderr


def test_check_and_the_planning_commands_give_json_and_pictures(tmp_path):
    found = json.loads(program("check", "-c", FIXTURES / "new_england/site.toml", "--json").stdout)
    assert (found["problems"], found["buses"], found["branches"]) == ([], 39, 46) and found["max_mismatch_mva"] < 1
    lines = json_lines(program("coverage", "--json", "--picture", tmp_path / "a.png").stdout)
    assert sum(len(each["branches"]) for each in lines) == 46
    assert {"from_bus", "detected", "least_flow_mw", "confused_with", "lost_mw"} < lines[0].keys()
    assert len(json_lines(program("place", "--add", 2, "--json", "--picture", tmp_path / "b.svg").stdout)) == 2
    assert len(list(tmp_path.iterdir())) == 2


def test_check_takes_a_table_with_no_station_for_the_one_in_its_name(tmp_path):
    table = tmp_path / "BUS 2 on Monday.csv"
    rows = (f"{frame / 30:.4f},{199_000 + frame},{10 + frame / 100}\n" for frame in range(90))
    table.write_text("time,V1 Mag (V),V1 Ang (deg)\n" + "".join(rows))
    done = program("check", "-c", demo_site(tmp_path), "--data", table, "--json", code=2)
    messages = " ".join(problem["message"] for problem in json.loads(done.stdout)["problems"])
    assert "no station 'BUS 3'" in messages and "no station 'BUS 2'" not in messages
