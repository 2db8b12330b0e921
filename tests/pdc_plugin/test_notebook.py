import sys

import numpy as np
import pytest

from harness.waiting import PATIENCE_S
from pdc_plugin import InputError
from pdc_plugin.notebook import events_table, frames_table, recording_table, stream_table
from pdc_plugin.recordings import write_recording
from tests.pdc_plugin.events import notice, outage
from tests.pdc_plugin.rig import TRIP, part, serving, simulated


def test_a_recording_and_a_stream_are_tables_by_time(tmp_path):
    write_recording(tmp_path / "a.c37", [batch := simulated(TRIP)])
    table = recording_table(tmp_path / "a.c37")
    assert table.shape == (240, 50) and str(table.index[1]) == "2026-01-01 00:00:00.033333+00:00"
    assert table["BUS 3:V1:angle_deg"].to_numpy() == pytest.approx(np.angle(batch.phasors[:, 1], True), abs=1e-4)
    with serving([batch]) as url:
        live = stream_table(url, 0.1, timeout_s=PATIENCE_S)
    assert len(live) and live.equals(table[: len(live)])


def test_streams_of_one_period_are_side_by_side():
    halves = part(simulated(TRIP), range(5)), part(simulated(TRIP), range(5, 10), idcode=2)
    assert frames_table(halves).shape == (240, 50) and frames_table(halves).notna().all(axis=None)


def test_events_have_their_best_line_in_columns():
    table = events_table([notice(), outage(1)])
    assert table.loc[1, ["line", "from_bus", "probability"]].tolist() == ["17-27", 17, 0.98] and table["line"].isna()[0]
    assert events_table([]).empty


def test_without_pandas_it_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match=r"needs the extra \[pandas\]: .* -m pip install pandas$"):
        events_table([])
