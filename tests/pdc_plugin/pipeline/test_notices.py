from harness.samples import START_S
from pdc_plugin.pipeline.notices import Notices


def test_a_notice_keeps_its_id_and_is_updated_only_when_its_pmus_change():
    notices = Notices()
    notices.time_s = START_S
    for pmus in (("A",), ("A",), ("A", "B")):
        notices.report("loss", None, "Lost.", pmus)
    notices.report("source_down", "east", "Down.")
    notices.time_s += 1
    for _ in range(2):
        notices.clear("loss", None, "Found.")
    assert [(each.id, each.state, each.frame_time.second) for each in notices.take()] == [
        ("loss-20260101T000000.000-1", "raised", 0),
        ("loss-20260101T000000.000-1", "updated", 0),
        ("source_down-20260101T000000.000-2", "raised", 0),
        ("loss-20260101T000000.000-1", "cleared", 1),
    ]
    assert list(notices.open) == [("source_down", "east")]
