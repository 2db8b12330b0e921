"""Sources arrive on a simulated clock, so nothing here waits."""

from dataclasses import replace

import numpy as np
import pytest

from detector.network import pacing
from harness import faults
from pdc_plugin import Monitor
from pdc_plugin.pipeline.pipeline import Pipeline
from pdc_plugin.recordings import write_recording
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model
from protocol import Client, DataBatch, DigitalWord, PhasorChannel, Stat, announce
from tests.pdc_plugin.events import summary
from tests.pdc_plugin.rig import TRIP, demo_site, named, part, simulated

WHOLE = simulated(TRIP)
EAST, WEST = part(WHOLE, range(5)), part(WHOLE, range(5, 10), 2, time_base=16_777_215)
START_S = WHOLE.time_s[0]


def timed(name, batch, late_s=0.0, arrivals=None):
    arrivals = (batch.time_s - START_S if arrivals is None else arrivals) + late_s
    return [(at_s, name, batch[row : row + 1]) for row, at_s in enumerate(arrivals)]


@pytest.fixture
def feed(tmp_path):
    def feed(*sources, more="", lenient=False):
        events = []
        feed.pipeline = pipeline = Pipeline(load_model(load_site(demo_site(tmp_path, more))), events.extend)
        pipeline.aligner.host_offset_s, pipeline.expected_sources = 0.0, len({each[0][1] for each in sources})
        for now_s, name, batch in sorted((frame for each in sources for frame in each), key=lambda frame: frame[0]):
            pipeline.add(name, batch, now_s, lenient=lenient)
            pipeline.advance(now_s)
        pipeline.advance(now_s, flush=True)
        feed.complaints = {each.kind: each for each in events if each.type == "data_quality" and each.state == "raised"}
        feed.warm_ups = sum((each.kind, each.state) == ("warming_up", "raised") for each in events)
        feed.complaints.pop("warming_up")
        return events

    return feed


def test_two_sources_with_other_delays_and_time_bases_give_the_events_of_one(feed):
    assert summary(feed(timed("east", EAST, 0.01), timed("west", WEST, 0.02))) == summary(feed(timed("all", WHOLE)))
    assert named(feed(timed("east", EAST), timed("west", WEST, 0.3))) == ["4-14"] and not feed.complaints


@pytest.mark.parametrize(("speed", "late_s"), [(5, 0.2), (50, 0.3), (1e6, 0.1)])
def test_sources_faster_than_real_time_stay_aligned_though_one_starts_later(feed, speed, late_s):
    arrivals = (WHOLE.time_s - START_S) / speed
    events = feed(timed("east", EAST, 0, arrivals), timed("west", WEST, late_s, arrivals))
    assert summary(events) == summary(feed(timed("all", WHOLE)))


def test_a_fast_source_is_waited_for_while_it_catches_up_and_its_gap_is_no_clock_jump(feed):
    west = WEST[np.r_[:200, 212 : len(WEST)]]
    events = feed(timed("east", EAST, 0, np.zeros(len(EAST))), timed("west", west, 0, (west.time_s - START_S) / 20))
    slower = feed(
        timed("east", EAST, 0, (EAST.time_s - START_S) / 6), timed("west", west, 0, (west.time_s - START_S) / 4)
    )
    assert named(events) == ["4-14"] and summary(events) == summary(slower)
    assert feed.pipeline.aligner.tallies["west"].late == 0 and not feed.complaints


def test_a_gap_in_a_source_at_twice_real_time_is_no_clock_jump(feed):
    west = WEST[np.r_[:70, 85 : len(WEST)]]
    feed(timed("east", EAST, 0, (EAST.time_s - START_S) / 2), timed("west", west, 0, (west.time_s - START_S) / 2))
    assert "source_clock" not in feed.complaints


@pytest.mark.parametrize("shift_s", [300, -300])
def test_a_clock_that_is_wrong_from_the_start_adds_no_frame_to_the_time_line(feed, shift_s):
    arrivals = (WHOLE.time_s - START_S) / 4
    wrong = timed("wrong", part(WHOLE, [9]).retimed(WHOLE.time_s + shift_s), 0, arrivals)
    assert named(feed(wrong, timed("rest", part(WHOLE, range(9)), 0.2, arrivals))) == ["4-14"]
    assert feed.pipeline.frames == len(WHOLE) and set(feed.complaints) == {"missing", "source_clock"}


def awkward_stream():
    """Losses, a PMU that loses its time, repeats, swapped frames, a leap second and a deleted station."""
    batch = simulated("trip 4-14 at=11", seconds=13)
    rows, stat = np.arange(len(batch)), batch.stat.copy()
    stat[rows % 3 == 0, 0], stat[50:100, 3] = Stat.ABSENT, Stat.UNSYNCHRONISED
    batch = replace(batch, stat=stat).retimed(batch.time_s - (rows >= 350))
    order = np.r_[:20, 19, 20:30, 31, 30, 32:200]
    fewer = part(batch, range(9))[200:]
    return announce(batch.configuration) + batch[order].encode() + announce(fewer.configuration) + fewer.encode()


def test_a_stream_gives_the_events_of_its_recording_however_its_bytes_are_cut(tmp_path):
    data, site = awkward_stream(), demo_site(tmp_path)
    (tmp_path / "r.c37").write_bytes(data)
    recorded = [replace(each, recording=None) for each in Monitor.from_file(site).analyze(tmp_path / "r.c37")]
    assert {"loss", "unsynchronised", "time_jump", "mapping", "trip"} <= {each.kind for each in recorded}
    for size, bytes_per_s in ((101, 6e3), (1460, 1e5), (30_000, 1e7)):
        events, client = [], Client(1)
        pipeline = Pipeline(load_model(load_site(site)), events.extend)
        pipeline.aligner.host_offset_s = 0.0
        for at in range(0, len(data), size):
            client.receive(data[at : at + size])
            for batch in client.take():
                pipeline.add("stream 1", batch, at / bytes_per_s)
            pipeline.advance(at / bytes_per_s)
        pipeline.advance(len(data) / bytes_per_s, flush=True)
        assert events == recorded


def test_a_rate_that_cannot_be_used_is_reported_until_it_can(feed):
    slow = part(WHOLE, range(10), rate_hz=0.2)[:1].retimed([START_S - 5])
    events = feed(timed("all", slow) + timed("all", WHOLE))
    assert named(events) == ["4-14"] and "not 0.2" in feed.complaints["rate"].message
    assert [each.state for each in events if each.kind == "rate"] == ["raised", "cleared"]


def test_a_reload_of_the_same_mapping_drops_no_frame_that_waits_for_a_slower_source(tmp_path):
    model, events = load_model(load_site(demo_site(tmp_path))), []
    pipeline = Pipeline(model, events.extend)
    pipeline.expected_sources, seen = 2, []
    pipeline.frame_hooks.append(lambda _time_s, volts, *_: seen.append(np.isfinite(volts).all()))
    frames = sorted(timed("east", EAST[:60]) + timed("west", WEST[:60], 0.3), key=lambda frame: frame[0])
    for count, (now_s, name, batch) in enumerate(frames):
        pipeline.add(name, batch, now_s)
        pipeline.advance(now_s)
        if count == 70:
            pipeline.replace_model(model, now_s)
    assert seen == [True] * 60


@pytest.mark.parametrize("rate_hz", [50, 60, 120])
def test_a_faster_source_is_brought_to_the_slower_ones_instants(feed, rate_hz):
    """Both are taken from one simulation at 120 frames/s, the 50 by interpolation."""
    fine = simulated(TRIP, rate_hz=120)
    times = np.arange(0, 7.9, 1 / rate_hz)
    values = np.array([np.interp(times, fine.time_s - START_S, column) for column in fine.phasors.T]).T
    fast = DataBatch.from_arrays(replace(fine.configuration, rate_hz=rate_hz), START_S + times, values)
    events = feed(timed("east", part(fine, range(5), rate_hz=30)[::4]), timed("west", part(fast, range(5, 10))))
    assert named(events) == ["4-14"] and feed.pipeline.detector.rate_hz == 30 and not feed.complaints


def test_repeated_and_reordered_frames_change_nothing(feed):
    arrivals = WHOLE.time_s - START_S + 0.04 * (np.arange(len(WHOLE)) % 3 == 1)
    events = feed(timed("all", WHOLE, arrivals=arrivals), timed("all", WHOLE[::2], 0.5))
    assert feed.pipeline.aligner.tallies["all"].repeated == len(WHOLE) // 2
    assert events == feed(timed("all", WHOLE))


def test_the_wait_for_a_silent_source_is_bounded(feed):
    events = feed(timed("east", EAST), timed("west", WEST[:100]))
    assert feed.pipeline.frames == len(WHOLE) and named(events) == ["4-14"]
    assert feed.complaints["missing"].pmus == ("BUS 13", "BUS 16", "BUS 17", "BUS 19", "BUS 21")


@pytest.mark.parametrize("shift_s", [300, -300, 1, -1])
def test_a_source_whose_clock_jumps_is_set_aside_and_the_others_go_on(feed, shift_s):
    wrong = part(WHOLE, [9]).retimed(WHOLE.time_s + shift_s * (WHOLE.time_s > START_S + 3))
    events = feed(timed("wrong", wrong, arrivals=WHOLE.time_s - START_S), timed("rest", part(WHOLE, range(9)), 0.01))
    complaint = feed.complaints["source_clock"]
    assert named(events) == ["4-14"] and (complaint.source, complaint.pmus) == ("wrong", ("BUS 21",))
    assert f"{abs(shift_s)}.0 s {'ahead' if shift_s > 0 else 'behind'}" in complaint.message


def test_a_wrong_clock_that_connects_first_does_not_take_the_time_line(feed):
    wrong = timed("wrong", part(WHOLE, [9]).retimed(WHOLE.time_s + 300), arrivals=WHOLE.time_s - START_S)
    assert named(feed(wrong, timed("rest", part(WHOLE, range(9))[15:]))) == ["4-14"]
    assert feed.pipeline.time_s == WHOLE.time_s[-1] and feed.complaints["source_clock"].source == "wrong"


def test_a_leap_second_costs_no_warm_up_and_no_false_step(feed):
    arrivals, leapt_s = WHOLE.time_s - START_S, WHOLE.time_s - (WHOLE.time_s >= START_S + 4)
    events = feed(
        timed("east", EAST.retimed(leapt_s), 0, arrivals), timed("west", WEST.retimed(leapt_s), 0.05, arrivals)
    )
    assert named(events) == ["4-14"] and list(feed.complaints) == ["time_jump"] and feed.warm_ups == 1
    assert sum((each.type, each.state) == ("disturbance", "raised") for each in events) == 1


def test_one_stray_timestamp_is_dropped(feed):
    stray = WHOLE.retimed(WHOLE.time_s + 3600 * (np.arange(len(WHOLE)) == 100))
    assert named(feed(timed("all", stray, arrivals=WHOLE.time_s - START_S))) == ["4-14"] and not feed.complaints


def test_bunched_timestamps_name_the_pmu_and_the_cause(feed):
    bunched = part(WHOLE, [9]).retimed(WHOLE.soc + WHOLE.fraction / 16_777_215)
    events = feed(timed("odd", bunched, arrivals=WHOLE.time_s - START_S), timed("rest", part(WHOLE, range(9))))
    assert named(events) == ["4-14"] and feed.complaints["timestamps"].pmus == ("BUS 21",)
    assert "TIME_BASE" in feed.complaints["timestamps"].message


def test_failover_to_a_copy_with_another_scale_makes_no_step(feed):
    backup = replace(
        WHOLE, phasors=WHOLE.phasors * np.exp(0.004 * np.random.default_rng(0).standard_normal((10, 2)) @ [1, 1j])
    )
    events = feed(timed("main", WHOLE[:105]), timed("backup", backup, 0.02))
    assert summary(events) == summary(feed(timed("main", WHOLE)))


def test_stations_that_change_places_are_found_again_by_name_with_no_new_warm_up(feed):
    events = feed(timed("all", WHOLE[:120]) + timed("all", part(WHOLE, range(10)[::-1])[120:]))
    assert events == feed(timed("all", WHOLE))


def test_a_station_that_is_deleted_is_reported_and_no_other_feeds_its_bus(feed):
    events = feed(timed("all", WHOLE[:100]) + timed("all", part(WHOLE, range(1, 10))[100:]))
    assert named(events) == ["4-14"] and "no station 'BUS 2'" in feed.complaints["mapping"].message


def test_a_source_that_loses_a_station_keeps_its_frames_that_wait_for_a_slower_one(feed):
    east = timed("east", EAST[:156]) + timed("east", part(WHOLE, range(1, 5))[156:])
    assert named(feed(east, timed("west", WEST, 0.4))) == ["4-14"]
    assert feed.complaints["missing"].pmus == ("BUS 2",)


def test_phasors_that_change_places_or_leave_within_a_station_are_found_again_by_name(feed):
    def with_channels(*names):
        channels = tuple(map(PhasorChannel, names))
        stations = tuple(replace(each, phasors=channels) for each in WHOLE.configuration.stations)
        columns = [WHOLE.phasors if name == "V1" else WHOLE.phasors[:, ::-1] for name in names]
        layout = replace(WHOLE.configuration, stations=stations)
        return DataBatch.from_arrays(layout, WHOLE.time_s, np.stack(columns, 2).reshape(len(WHOLE), -1))

    parts = with_channels("V1", "V2")[:110], with_channels("V2", "V1")[110:130], with_channels("V1")[130:]
    assert feed([frame for each in parts for frame in timed("all", each)]) == feed(timed("all", WHOLE))


def test_forty_percent_of_frames_flagged_invalid_are_shown_and_detection_goes_on(feed):
    batch = simulated("trip 4-14 at=11", seconds=13)
    flags = np.where(np.random.default_rng(0).random(batch.stat.shape) < [0.4] * 3 + [0] * 7, Stat.ABSENT, 0)
    assert named(feed(timed("all", replace(batch, stat=flags.astype(np.uint16))))) == ["4-14"]
    assert feed.complaints["loss"].pmus == ("BUS 2", "BUS 3", "BUS 7")
    np.testing.assert_allclose(feed.pipeline.inspector.loss, [0.4] * 3 + [0] * 7, atol=0.08)


def test_unsynchronised_pmus_are_explained_and_can_be_allowed(feed):
    frames = timed("lab", replace(WHOLE, stat=WHOLE.stat | Stat.UNSYNCHRONISED))
    assert named(feed(frames, lenient=True)) == ["4-14"]
    assert named(feed(frames)) == [] and "allow_unsynchronised" in feed.complaints["unsynchronised"].message


def test_a_breakers_digital_channel_raises_a_planned_outage_that_no_pmu_can_name(feed):
    whole = simulated("trip 2-30 at=5")
    first, *rest = whole.configuration.stations
    layout = replace(whole.configuration, stations=(replace(first, digitals=(DigitalWord(("SPARE", "CB 30")),)), *rest))
    batch = DataBatch.from_arrays(
        layout, whole.time_s, whole.phasors, digitals=2 * (whole.time_s < START_S + 5)[:, None]
    )
    more = '[[breaker]]\nfrom_bus = 2\nto_bus = 30\nstation = "BUS 2"\nchannel = "cb 30"\n'
    more += "[[planned]]\nfrom_bus = 2\nto_bus = 30\nstart = 2026-01-01T00:00:00Z\nend = 2026-01-01T01:00:00Z\n"
    *_, alarm = [each for each in feed(timed("all", batch), more=more) if each.type == "line_outage"]
    assert "breaker status confirms" in alarm.message
    assert (alarm.candidates[0].label, alarm.planned, alarm.candidates[0].probability) == ("2-30", True, 1)


@pytest.mark.parametrize("after_s", [0.03, 0.1, 0.5, 1.2])
def test_a_new_model_just_after_a_fault_leaves_the_decision_as_it_was(tmp_path, after_s):
    batch, site = simulated("trip 25-26 at=5 fault=0.07"), load_site(demo_site(tmp_path))

    def outages(reload_at):
        events = []
        pipeline = Pipeline(load_model(site), events.extend)
        for row in range(len(batch)):
            pipeline.add("pdc", batch[row : row + 1], row / 30)
            pipeline.advance(row / 30, flush=True)
            if row == reload_at:
                pipeline.replace_model(model := load_model(site), row / 30)
        assert reload_at is None or pipeline.model is model
        return [each for each in events if each.type == "line_outage"]

    undisturbed = outages(None)
    assert named(undisturbed) == ["25-26"] and outages(round(30 * (5 + after_s))) == undisturbed


def test_a_reload_keeps_an_alarm_whose_only_mapped_breaker_is_closed(feed):
    first, *rest = WHOLE.configuration.stations
    layout = replace(WHOLE.configuration, stations=(replace(first, digitals=(DigitalWord(("CB",)),)), *rest))
    long = simulated(TRIP, seconds=20)
    batch = DataBatch.from_arrays(layout, long.time_s, long.phasors, digitals=np.ones((len(long), 1), int))
    more = '[[breaker]]\nfrom_bus = 4\nto_bus = 14\nstation = "BUS 2"\nchannel = "CB"\n'
    events = feed(timed("all", batch[:240]), more=more)
    feed.pipeline.replace_model(feed.pipeline.model, 8.0)
    feed.pipeline.add("all", batch[240:], 20.0)
    feed.pipeline.advance(20.0, flush=True)
    assert feed.pipeline.frames == 600
    assert [each.state for each in events if each.type == "line_outage"] == ["raised"]


def test_three_phases_give_their_positive_sequence(tmp_path):
    channels = tuple(map(PhasorChannel, ("VC", "VA", "VB")))
    layout = replace(
        WHOLE.configuration, stations=tuple(replace(each, phasors=channels) for each in WHOLE.configuration.stations)
    )
    phases = (
        WHOLE.phasors[:, :, None] * np.exp(2j * np.pi / 3 * np.array([1, 0, -1]))
        + 9e3 * np.sin(WHOLE.time_s * 9)[:, None, None]
    )
    write_recording(tmp_path / "abc.c37", [DataBatch.from_arrays(layout, WHOLE.time_s, phases.reshape(len(WHOLE), -1))])
    site = demo_site(tmp_path)
    (tmp_path / "mapping.csv").write_text((tmp_path / "mapping.csv").read_text().replace("V1", "VA VB VC"))
    assert named(Monitor.from_file(site).analyze(tmp_path / "abc.c37")) == ["4-14"]


def test_sixty_faults_of_every_kind_cause_no_false_outage_and_hide_none():
    tally = faults.soak(60, seed=1)
    assert set(tally.injected) == set(faults.KINDS) and tally.arrived > 1
    assert (tally.false, tally.missed) == ([], [])


@pytest.mark.parametrize(
    "flags",
    [
        {"stat": WHOLE.stat | Stat.SORTED_BY_ARRIVAL},
        {"stat": WHOLE.stat | Stat.UNLOCKED},
        {"time_quality": WHOLE.time_quality | 15},
    ],
    ids=["sorted by arrival", "long unlocked", "clock fault"],
)
def test_a_time_that_is_flagged_as_unreliable_is_reported_and_still_used(feed, flags):
    assert named(feed(timed("lab", replace(WHOLE, **flags)))) == ["4-14"]
    assert list(feed.complaints) == ["time_quality"] and len(feed.complaints["time_quality"].pmus) == 10


def test_failover_gives_up_a_ratio_that_it_learned_from_a_bad_first_frame(feed):
    backup = replace(WHOLE, phasors=WHOLE.phasors.copy())
    backup.phasors[0, 3] *= 1.2
    events = feed(timed("main", WHOLE[:105]), timed("backup", backup, 0.02))
    assert summary(events) == summary(feed(timed("main", WHOLE)))


@pytest.fixture
def just_after_the_trip(tmp_path, monkeypatch):
    """On a grid that counts as large, whose decisions are given half a second."""
    monkeypatch.setattr(pacing, "INLINE_DECISION_BUSES", 0)
    monkeypatch.setattr(pacing, "DECISION_S", 0.5)

    def run(more=""):
        events = []
        pipeline = Pipeline(load_model(load_site(demo_site(tmp_path, more))), events.extend)
        for now_s, name, batch in timed("all", WHOLE[WHOLE.time_s - START_S < 5.3]):
            pipeline.add(name, batch, now_s)
            pipeline.advance(now_s)
        pipeline.advance(5.5)
        return pipeline, events

    return run


@pytest.mark.parametrize(("now_s", "flush"), [(5.9, False), (5.5, True)], ids=["silence", "the end"])
def test_a_paced_decision_is_told_though_the_stream_stops(just_after_the_trip, now_s, flush):
    pipeline, events = just_after_the_trip()
    assert not named(events)
    pipeline.advance(now_s, flush=flush)
    assert named(events) == ["4-14"]


def test_a_site_can_have_its_decisions_at_once(just_after_the_trip):
    assert named(just_after_the_trip("[detector]\npace_decisions = false\n")[1]) == ["4-14"]
