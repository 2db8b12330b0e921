import socket

from harness.waiting import PATIENCE_S, wait_for
from pdc_plugin import Monitor
from pdc_plugin.device import OPENPDC, DeviceProfile, as_openpdc
from protocol import Command, CommandFrame
from tests.pdc_plugin.rig import TRIP, demo_site, named, problem_with, running, serving, simulated, source


def test_an_openpdc_output_stream(tmp_path):
    with serving(list(as_openpdc([simulated(TRIP, "down 7 at=3")])), habits=OPENPDC) as url:
        site = demo_site(tmp_path, source(url))
        (tmp_path / "mapping.csv").write_text((tmp_path / "mapping.csv").read_text().replace("V1", "V1 +SV"))
        with running(Monitor.from_file(site)) as events:
            assert wait_for(lambda: named(events)) == ["4-14"]


def test_leaving_does_not_stop_the_stream_for_other_clients(tmp_path):
    with serving([simulated(seconds=60)], speed=1, loop=True, habits=DeviceProfile(shared_stop=True)) as url:
        monitor = Monitor.from_file(demo_site(tmp_path, source(url)))
        with running(monitor):
            wait_for(lambda: monitor.status().frames)
            assert problem_with(url) is None
            frames = monitor.status().frames
            wait_for(lambda: monitor.status().frames > frames + 20)
    assert monitor.status().sources[0].connections == 1


def test_start_stop_start_in_one_read_leaves_the_stream_running():
    batch = simulated(seconds=1)
    commands = (CommandFrame(batch.configuration.idcode, each) for each in (Command.START, Command.STOP, Command.START))
    with serving([batch], loop=True) as url, socket.socket() as link:
        link.settimeout(PATIENCE_S)
        link.connect(("127.0.0.1", int(url.rpartition(":")[2])))
        link.sendall(b"".join(each.encode() for each in commands))
        assert link.recv(2)[:1] == b"\xaa"
