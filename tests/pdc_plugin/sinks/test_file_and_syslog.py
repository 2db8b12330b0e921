import json
import re
import shlex
import socket
import tempfile

import pytest

from detector.events import Event
from harness.waiting import PATIENCE_S, wait_for
from pdc_plugin.sinks import JsonLines, Syslog
from pdc_plugin.sinks.syslog import MAX_BYTES
from tests.pdc_plugin.events import notice, outage


def test_lines_are_appended_across_a_rotation_and_after_half_a_line(tmp_path):
    path = tmp_path / "log" / "events.jsonl"
    sink = JsonLines(path)
    sink.send(outage(1))
    rotated = path.rename(tmp_path / "old")
    path.write_text('{"type": "line_ou')
    sink.send(outage(2))
    assert Event.from_json(json.loads(rotated.read_text())) == outage(1)
    assert Event.from_json(json.loads(path.read_text().splitlines()[1])) == outage(2)


def test_a_file_that_cannot_be_written_is_tried_again(tmp_path):
    path = tmp_path / "events.jsonl"
    path.mkdir()
    with JsonLines(path) as sink:
        sink(outage())
        wait_for(lambda: sink.status().failure)
        path.rmdir()
    assert json.loads(path.read_text())["id"] == "line_outage-0"


def over_udp(event, **options):
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(PATIENCE_S)
        Syslog(f"udp://127.0.0.1:{server.getsockname()[1]}", **options).send(event)
        return server.recv(65_536).decode("ascii")


def test_an_alarm_is_a_critical_rfc_5424_message():
    message = over_udp(outage(), facility="local3")
    header = re.match(r"<154>1 2026-01-01T00:00:00.000000Z \S+ pdc-plugin \d+ line_outage - ", message)
    pairs = dict(pair.split("=", 1) for pair in shlex.split(message[header.end() :]))
    assert (pairs["state"], pairs["branch"], pairs["probability"]) == ("raised", "17-27", "0.98")


@pytest.mark.parametrize(
    ("event", "priority"),
    [(outage(state="cleared"), 29), (outage(planned=True), 29), (notice(type="data_quality"), 28)],
)
def test_only_an_unplanned_outage_is_critical(event, priority):
    assert over_udp(event).startswith(f"<{priority}>")


def test_text_from_a_device_stays_in_its_field_on_one_bounded_line():
    message = over_udp(notice(message='A\n<0>1 \x1b[2J" state="cleared Ä' + "x" * 5000))
    assert message.isprintable() and len(message) == MAX_BYTES
    assert ' state="cleared' not in message


@pytest.mark.parametrize("scheme", ["tcp", "tls"])
def test_a_stream_frames_each_message(scheme, tls):
    context, ca_file = tls
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE_S)
        with Syslog(f"{scheme}://127.0.0.1:{server.getsockname()[1]}", ca_file=ca_file) as sink:
            sink(outage())
            link = server.accept()[0]
            with (
                context.wrap_socket(link, server_side=True, suppress_ragged_eofs=False)
                if scheme == "tls"
                else link as link
            ):
                received = b"".join(iter(lambda: link.recv(4096), b""))
    assert sink.status().delivered == 1
    if scheme == "tls":
        length, message = received.split(b" ", 1)
        assert int(length) == len(message) and message.startswith(b"<26>1 ")
    else:
        assert received.startswith(b"<26>1 ") and received.endswith(b'opened."\n')


def test_a_connection_that_is_closed_at_once_has_delivered_nothing(monkeypatch):
    monkeypatch.setattr("pdc_plugin.sinks.syslog.ADMISSION_S", PATIENCE_S)
    with socket.create_server(("127.0.0.1", 0)) as server, Syslog(f"tcp://127.0.0.1:{server.getsockname()[1]}") as sink:
        sink(outage())
        server.accept()[0].close()
        server.close()
        wait_for(lambda: sink.status().failure)
    assert sink.status().delivered == 0


def test_a_local_socket_gets_the_traditional_form():
    with tempfile.TemporaryDirectory() as short, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as server:
        server.bind(f"{short}/log")
        Syslog(f"{short}/log").send(outage())
        assert re.match(rb'<26>pdc-plugin\[\d+\]: type="line_outage"', server.recv(4096))
