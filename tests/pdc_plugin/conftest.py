import pytest

from harness.waiting import PATIENCE_S
from pdc_plugin import Monitor
from pdc_plugin.live import run
from pdc_plugin.sinks import Sink
from tests.pdc_plugin.rig import demo_site


@pytest.fixture(autouse=True)
def patient_stops(monkeypatch):
    """A stop waits for the callbacks and the sinks, however slow the machine."""
    monkeypatch.setattr(run, "CLOSE_WAIT_S", PATIENCE_S)
    monkeypatch.setattr(Sink.close, "__defaults__", (PATIENCE_S,))


@pytest.fixture
def monitor(tmp_path):
    return Monitor.from_file(demo_site(tmp_path))
