from pdc_plugin.sources.feed import MAX_WAITING
from tests.pdc_plugin.rig import TRIP, named, simulated


def test_the_run_ends_when_every_frame_of_a_long_feed_has_been_taken(monitor):
    batch = simulated(TRIP, seconds=3 * MAX_WAITING / 30)
    monitor.add_source(batch[at : at + 1] for at in range(len(batch)))
    monitor.run()
    assert monitor.status().frames == len(batch)


def test_a_feed_that_fails_is_reported_and_its_earlier_frames_are_used(monitor):
    def failing():
        yield simulated(TRIP)
        raise OSError("the cable")

    events = []
    monitor.on_event(events.append)
    monitor.add_source(failing(), "lab")
    monitor.run()
    (down,) = [each for each in events if each.kind == "source_down"]
    assert named(events) == ["4-14"] and down.source == "lab" and "the cable" in down.message
