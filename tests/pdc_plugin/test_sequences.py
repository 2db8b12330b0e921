"""Zero and negative sequences, from a stream or a file to the detector."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas
import pytest

from harness.sttp import frame_values, metadata_xml
from pdc_plugin import InputError, Monitor, demo
from pdc_plugin.analysis.run import analyze
from pdc_plugin.journal.evidence import evidence_folder
from pdc_plugin.mapping import read_mapping
from pdc_plugin.mapping.writing import entries_csv
from pdc_plugin.notebook import frames_table
from pdc_plugin.onboarding.check import check
from pdc_plugin.onboarding.proposal import mapping_csv, propose
from pdc_plugin.onboarding.sampling import Sample
from pdc_plugin.pipeline.binding import Binding, unbound
from pdc_plugin.pipeline.pipeline import Pipeline, specs_of
from pdc_plugin.recordings import Recording, write_recording
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model
from pdc_plugin.sources.sttp.frames import Assembler
from pdc_plugin.sources.sttp.metadata import Metadata
from protocol import Configuration, DataBatch, DigitalWord, PhasorChannel, Station
from tests.pdc_plugin.rig import TRIP, demo_site, named, simulated
from tests.pdc_plugin.service.test_services import JOURNAL, run_on

A = np.exp(2j * np.pi / 3)
PHASES = np.array([[1, 1, 1], [1, A * A, A], [1, A, A * A]])
WHOLE = simulated(TRIP)
SHARES = np.array([0.002j, 1, 0.005])  # the zero, positive and negative sequence of each of the first four PMUs
CELLS = ["VA|VB|VC", "pos=V1|neg=V2|zero=V0", "pos=V1|neg=V2", "VA|VB|VC", *["V1"] * 6]
NAMES = [["VA", "VB", "VC"], ["V0", "V1", "V2"], ["V1", "V2"], ["VA", "VB", "VC"], *[["V1"]] * 6]
EXPECTED = WHOLE.phasors[:, None, :4] * np.where(np.arange(4) == 2, [[np.nan], [1]], 1) * SHARES[::2, None]
BREAKER = '[[breaker]]\nstation = "BUS 2"\nchannel = "CB"\nfrom_bus = 2\nto_bus = 3\n'


def mixed(batch=WHOLE, shares=SHARES, rate_hz=30):
    """The first four PMUs send more than their positive sequence, and the first has a closed breaker too."""
    sequences = batch.phasors[:, None, :4] * np.asarray(shares)[..., None]
    own = sequences[..., 0] @ PHASES, sequences[..., 1], sequences[:, 1:, 2], sequences[..., 3] @ PHASES
    first, *stations = (
        Station(station.name, station.idcode, tuple(map(PhasorChannel, names)))
        for station, names in zip(batch.configuration.stations, NAMES, strict=True)
    )
    layout = Configuration(1, rate_hz, (replace(first, digitals=(DigitalWord(("CB", *[""] * 15)),)), *stations))
    phasors = np.hstack([*own, batch.phasors[:, 4:]])
    return DataBatch.from_arrays(layout, batch.time_s, phasors, digitals=np.ones((len(batch), 1), np.uint16))


def swapped(batch):
    return replace(batch, phasors=batch.phasors[:, [1, 0, *range(2, batch.phasors.shape[1])]])


def site(folder, more="", cells=CELLS):
    path, rows = demo_site(folder, more), zip(demo.PMU_BUSES, cells, strict=True)
    (folder / "mapping.csv").write_text("station,channel,bus\n" + "".join(f"BUS {b},{c},{b}\n" for b, c in rows))
    return path


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return cache(lambda more="": load_model(load_site(site(tmp_path_factory.mktemp("site"), more))))


def unbalance_of(model, *sources):
    """What the frame hooks are given, of sources that each come as (lateness, batch)."""
    seen, pipeline = [], Pipeline(model, lambda _: None)
    pipeline.frame_hooks.append(lambda *frame: seen.append(frame[-1].copy()))
    pipeline.expected_sources = len(sources)
    frames = [
        (batch.time_s[row] - batch.time_s[0] + late_s, at, row)
        for at, (late_s, batch) in enumerate(sources)
        for row in range(len(batch))
    ]
    for now_s, at, row in sorted(frames):
        pipeline.add(str(at), sources[at][1][row : row + 1], now_s)
        pipeline.advance(now_s)
    pipeline.advance(now_s, flush=True)
    return np.array(seen)


@pytest.mark.parametrize("cell", ["pos=V1|neg=V 2|zero=V0", "Zero = V0; Negative = V 2; Positive = V1"])
def test_a_row_of_sequences_is_read_in_any_order_and_written_back(tmp_path, cell):
    site(tmp_path, cells=[cell, "X|Y|Z", *CELLS[2:]])
    mapping = read_mapping(tmp_path / "mapping.csv", demo.new_england())
    first = mapping.voltages[0]
    assert (first.channels, first.negative, first.zero, first.sensor.name) == (("V1",), "V 2", "V0", "BUS 2")
    assert [each.sensor.three_phase for each in mapping.voltages] == [True] * 4 + [False] * 6
    (tmp_path / "mapping.csv").write_text(entries_csv(mapping.entries))
    assert read_mapping(tmp_path / "mapping.csv", demo.new_england()) == mapping


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("V1|V2|V0", "seems to name sequences"),
        ("V1|V2", "seems to name sequences"),
        ("neg=V2|zero=V0", "no positive sequence"),
        ("pos=V1|zero=V0", "no negative sequence"),
        ("V1|neg=V2", "does not give each sequence one channel"),
        ("pos=V1|neg=", "does not give each sequence one channel"),
        ("pos=V1|ngative=V2", "does not give each sequence one channel"),
    ],
)
def test_a_doubtful_row_of_sequences_is_refused(tmp_path, cell, words):
    site(tmp_path, cells=[cell, *CELLS[1:]])
    with pytest.raises(InputError, match=f"mapping.csv:2: .*{words}.*pos=V1"):
        read_mapping(tmp_path / "mapping.csv", demo.new_england())


def test_a_wrong_name_for_a_sequence_is_reported_and_the_positive_one_is_still_used(model):
    specs = specs_of(model())
    specs[-3], specs[-2] = replace(specs[-3], channels=("V9",)), replace(specs[-2], channels=("V1",))
    binding = Binding(specs, mixed().configuration)
    assert [each.kind for each in unbound(specs, [binding]).values()] == ["unknown_channel", "mapping"]
    assert binding.columns[:10].tolist() == list(range(10))


def test_sequences_reach_the_detector_beside_a_breaker_and_a_missing_phase_loses_only_its_sensor(model):
    batch, expected = mixed(WHOLE[:9]), EXPECTED[:9].copy()
    batch.phasors[4, 1] = expected[4, :, 0] = np.nan
    np.testing.assert_allclose(unbalance_of(model(BREAKER), (0, batch)), expected)


def test_a_late_standby_source_of_another_scale_makes_no_step_in_them(model):
    main, standby = mixed(WHOLE[:30]), mixed(WHOLE[:30])
    main.phasors[20:] = np.nan
    standby.phasors[:] *= 1.02 * np.exp(0.3j)
    np.testing.assert_allclose(unbalance_of(model(), (0, main), (0.1, standby)), EXPECTED[:30])


def test_resampling_follows_a_sequence_that_rises_from_nothing(model):
    rising = np.maximum(np.arange(20) - 6, 0)[:, None] * [0.001, 0, 0.001j] + [0, 1, 0]
    fast = DataBatch.from_arrays(WHOLE.configuration, WHOLE.time_s[0] + np.arange(20) / 50, WHOLE.phasors[[0] * 20])
    found = unbalance_of(model("[alignment]\nrate_hz = 30\n"), (0, mixed(fast, rising, 50)))
    expected = np.maximum(np.arange(1, len(found) + 1) * 5 / 3 - 6, 0) * 0.001j
    np.testing.assert_allclose(found[:, 1, 1] / WHOLE.phasors[0, 1], expected, atol=1e-6)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_table_of_phases_and_sequences_gives_them(tmp_path, model, suffix):
    table, seen = frames_table([mixed(WHOLE[:40])]).filter(regex="magnitude|angle"), []
    getattr(pandas.DataFrame, f"to_{suffix}")(table, path := tmp_path / f"export.{suffix}")
    analyze(model(), [Recording(path)], lambda _: None, frame_hooks=[lambda *frame: seen.append(frame[-1].copy())])
    np.testing.assert_allclose(seen, EXPECTED[:40], rtol=1e-4)


def test_comtrade_channels_that_share_a_name_are_told_apart_by_their_phase(tmp_path):
    values = np.append(PHASES @ SHARES, SHARES) * 2e5
    parts = [(device, letter) for device, letters in (("BUS 2", "ABC"), ("BUS 3", "0+-")) for letter in letters]
    analogs = [f"V,{letter}{part},{device},{unit}" for device, letter in parts for part, unit in ("mV", ("a", "rad"))]
    lines = ["Export,1,1999", "12,12A,0D", *(f"{at},{each},1,0,0,0,0,1,1,P" for at, each in enumerate(analogs, 1))]
    stamp = "01/01/2026,00:00:00.000000"
    (tmp_path / "r.cfg").write_text("\n".join([*lines, "60", "1", "30,9", stamp, stamp, "ASCII", "1", ""]))
    row = ",".join(f"{abs(each)},{np.angle(each)}" for each in values)
    (tmp_path / "r.dat").write_text("".join(f"{at + 1},{round(at * 1e6 / 30)},{row}\n" for at in range(9)))
    sample, path = Sample("data"), site(tmp_path)
    sample.add(DataBatch.concatenate(list(Recording(tmp_path / "r.cfg"))))
    (tmp_path / "mapping.csv").write_text(mapping_csv(propose(demo.new_england(), [sample])))
    found = unbalance_of(load_model(load_site(path)), (0, sample.batch))
    np.testing.assert_allclose(found[0].T, [2e5 * SHARES[::2]] * 2, rtol=1e-4)


def test_phases_that_only_sttp_metadata_tells_apart_are_proposed_bound_and_recorded(tmp_path):
    batch = mixed(WHOLE[:3])
    xml = metadata_xml(batch.configuration)
    for letter in "ABC":
        old = f"<Label>V{letter}</Label><Type>V</Type><Phase>+</Phase>"
        xml = xml.replace(old.encode(), f"<Label>MAIN</Label><Type>V</Type><Phase>{letter}</Phase>".encode())
    catalogue = Metadata(xml).catalogue(1)
    assembler, sample = Assembler(catalogue, catalogue.signals, 0.2, 0.0), Sample("sttp")
    assembler.add([value for row in range(3) for value in frame_values(batch, row)], 0.0)
    write_recording(tmp_path / "a.c37", assembler.take(0.0))
    sample.add(DataBatch.concatenate(list(Recording(tmp_path / "a.c37"))))
    rows, path = sorted(propose(demo.new_england(), [sample]), key=lambda row: row.bus), site(tmp_path)
    assert [row.channel for row in rows] == [cell.replace("VA|VB|VC", "MAIN|MAIN|MAIN") for cell in CELLS]
    (tmp_path / "mapping.csv").write_text(mapping_csv(rows))
    np.testing.assert_allclose(unbalance_of(load_model(load_site(path)), (0, sample.batch)), EXPECTED[:3], rtol=1e-3)


def test_the_evidence_of_a_miswired_fleet_reproduces_its_alarm(tmp_path):
    path = site(tmp_path, JOURNAL)
    events = run_on(path, swapped(mixed()))
    (alarm,) = [each for each in events if (each.type, each.state) == ("line_outage", "raised")]
    again = Monitor.from_file(path).analyze(evidence_folder(tmp_path / "journal.sqlite", alarm.id))
    assert [each.pmus for each in events if (each.kind, each.state) == ("phasing", "raised")] == [("BUS 2",)]
    assert named(again) == ["4-14"] and alarm.id in [each.id for each in again]


def test_check_reports_miswiring_and_each_standing_unbalance(tmp_path):
    sample, batch = Sample("data"), swapped(mixed(WHOLE[:60]))
    batch.phasors[:, 7] *= 6
    sample.add(batch)
    found = check(site(tmp_path), None, lambda _: [sample])
    assert [(each.kind, each.place[-1]) for each in found.problems] == [("phasing", "2"), ("unbalance", "4")]
    assert found.problems[0].message == "'BUS 2' 'VA|VB|VC' has phases A and B exchanged" and found.rotation == "ABC"
    shares = [(each.negative_percent, each.zero_percent) for each in found.unbalance]
    assert shares == [(0.5, 0.2), (0.5, 0.2), (3.0, None), (0.5, 0.2)]
