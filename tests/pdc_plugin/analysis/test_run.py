import numpy as np

from pdc_plugin import Monitor
from pdc_plugin.recordings import write_recording
from tests.pdc_plugin.events import summary
from tests.pdc_plugin.rig import TRIP, demo_site, named, part, simulated

WHOLE = simulated(TRIP)
EAST, WEST = part(WHOLE, range(5)), part(WHOLE, range(5, 10), 2, time_base=16_777_215)


def test_recordings_of_one_period_are_aligned_whether_in_one_file_or_several(tmp_path):
    monitor = Monitor.from_file(demo_site(tmp_path))
    files = {"all": [WHOLE], "east": [EAST], "west": [WEST], "late": [WEST.retimed(WEST.time_s + 900)]}
    files["both"] = [each[at : at + 1] for at in range(len(WHOLE)) for each in (EAST, WEST)]
    for name, batches in files.items():
        write_recording(tmp_path / name, batches)
    expected = summary(monitor.analyze(tmp_path / "all"))
    assert (
        summary(monitor.analyze(tmp_path / "east", tmp_path / "west"))
        == expected
        == summary(monitor.analyze(tmp_path / "both"))
    )
    assert any("not of one period" in each.message for each in monitor.analyze(tmp_path / "east", tmp_path / "late"))


def test_among_recordings_a_clock_that_goes_back_is_set_aside_and_repeats_and_strays_are_not(tmp_path):
    monitor, rows = Monitor.from_file(demo_site(tmp_path)), np.arange(len(WHOLE))
    write_recording(tmp_path / "rest", [part(WHOLE, range(8))])
    odd = part(WHOLE, [8, 9], 2)

    def complaints(batch):
        write_recording(tmp_path / "odd", [batch])
        events = monitor.analyze(tmp_path / "rest", tmp_path / "odd")
        assert named(events) == ["4-14"]
        return [each.message for each in events if (each.kind, each.state) == ("source_clock", "raised")]

    (complaint,) = complaints(odd.retimed(odd.time_s - (rows >= 100)))
    assert "odd stream 2 is 1.0 s behind" in complaint
    strays = odd.retimed(odd.time_s + 60 * (rows == 30) - 60 * (rows == 50))
    assert complaints(strays[np.r_[:100, 60 : len(WHOLE)]]) == []
