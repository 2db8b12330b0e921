import multiprocessing
import os

import numpy as np
import pytest

from harness.loopback import free_port
from harness.waiting import PATIENCE_S, wait_for
from pdc_plugin import Monitor
from pdc_plugin.onboarding.sampling import sample_sources
from pdc_plugin.pypmu import repair
from pdc_plugin.site.loading import source_from_url
from protocol import DataBatch
from tests.pdc_plugin.rig import (
    TRIP,
    demo_site,
    named,
    serving,
    simulated,
)

WHOLE = simulated(TRIP)


def pypmu_server(port):
    os.setpgid(0, 0)
    repair()
    from synchrophasor.pmu import Pmu

    pmu = Pmu(ip="127.0.0.1", port=port)
    pmu.logger.setLevel("ERROR")
    pmu.set_configuration()
    multiprocessing.set_start_method("fork", force=True)  # its handler must inherit the repair
    pmu.run()
    wait_for(lambda: pmu.clients)
    for _ in range(300):
        pmu.send(pmu.ieee_data_sample)
    pmu.join()


def test_our_client_reads_pypmus_server():
    port = free_port()
    server = multiprocessing.get_context("spawn").Process(target=pypmu_server, args=(port,))
    server.start()
    try:
        section = source_from_url(f"tcp://127.0.0.1:{port}", 7734, timeout_s=PATIENCE_S)
        (sample,) = wait_for(lambda: [each for each in sample_sources([section], 0.3) if each.batches])
    finally:
        os.killpg(server.pid, 9)
    assert sample.batch.configuration.stations[0].name == "Station A"
    assert abs(sample.batch.phasors[0, 0]) == pytest.approx(133987.4, abs=0.1)


def test_pypmus_client_reads_our_server_and_its_frames_are_a_source(tmp_path):
    repair()
    from synchrophasor.pdc import Pdc

    # pypmu takes a float frequency for a deviation from nominal, and loses frames that share a read.
    batch = DataBatch.from_arrays(WHOLE.configuration, WHOLE.time_s, WHOLE.phasors, frequency_hz=0.0)
    with serving([batch]) as url:
        pdc = Pdc(pdc_id=1, pmu_port=int(url.rpartition(":")[2]), buffer_size=batch.configuration.layout.frame_bytes)
        pdc.run()
        assert pdc.get_config().get_num_pmu() == 10
        pdc.start()
        frames = [pdc.get() for _ in range(len(batch))]
        pdc.quit()
    np.testing.assert_allclose(
        frames[0].get_phasors()[0][0], (abs(batch.phasors[0, 0]), np.angle(batch.phasors[0, 0])), rtol=1e-6
    )
    monitor, events = Monitor.from_file(demo_site(tmp_path)), []
    monitor.add_source(frames)
    monitor.on_alarm(events.append)
    monitor.run()
    assert named(events) == ["4-14"]
