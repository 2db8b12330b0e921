import numpy as np

from pdc_plugin import demo
from pdc_plugin.recordings import write_recording
from pdc_plugin.simulator import Simulator, Trip
from pdc_plugin.simulator.stream import PmuStream
from protocol import DataBatch
from tests.pdc_plugin.rig import demo_site, named


def test_an_archive_whose_phases_rotate_a_c_b_is_screened_and_its_miswired_pmu_is_listed(tmp_path, run):
    grid = demo.new_england()
    stream = PmuStream(Simulator(grid, demo.PMU_BUSES, [Trip(45, grid.find_branch(4, 14))], three_phase=True))
    batch, site = DataBatch.concatenate(list(stream.batches(59))), demo_site(tmp_path)
    (tmp_path / "mapping.csv").write_text(stream.mapping_csv())
    exchanged = np.arange(30).reshape(10, 3)[:, [0, 2, 1]].ravel()
    batch.phasors[:, 3:] = batch.phasors[:, exchanged[3:]]
    write_recording(tmp_path / "data.c37", [batch])
    found = run(site, tmp_path / "data.c37")
    assert named(found.events) == ["4-14"]
    assert [note.partition(".")[0] for note in found.notes] == ["BUS 2 has phases B and C exchanged"]
