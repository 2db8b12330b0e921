from harness.waiting import wait_for
from pdc_plugin import Monitor
from pdc_plugin.device import OPENPDC, DeviceProfile, as_openpdc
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
