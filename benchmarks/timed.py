"""One run from bytes to events. It prints its figures as JSON.

It is a script, and imports nothing of the benchmarks, so that it can time an earlier release as well.
"""

import argparse
import importlib.util
import json
import os
import pickle
import time
from pathlib import Path

RATE_HZ = 30


def measure(site: Path, live: bool) -> dict:
    began = time.perf_counter()
    from pdc_plugin.pipeline.pipeline import Pipeline
    from pdc_plugin.site import load_site
    from protocol import Client

    home = "pdc_plugin.model" if importlib.util.find_spec("pdc_plugin.model") else "pdc_plugin.site.model"
    model, events = importlib.import_module(home).prepared_model(load_site(site)), []
    pipeline, start_s = Pipeline(model, events.extend), time.perf_counter() - began
    streams = pickle.loads(site.with_name("streams").read_bytes())
    clients, times, alarms, first = [Client(at + 1) for at in range(len(streams))], [], [], time.perf_counter()
    for at, frames in enumerate(zip(*streams, strict=True)):
        if live:
            time.sleep(max(first + at / RATE_HZ - time.perf_counter(), 0))
        began, known = time.perf_counter(), len(events)
        for client, frame in zip(clients, frames, strict=True):
            client.receive(frame)
            for batch in client.take():
                pipeline.add(str(client.idcode), batch, at / RATE_HZ)
        pipeline.advance(at / RATE_HZ)
        times.append((ended := time.perf_counter()) - began)
        for alarm in (each for each in events[known:] if (each.type, each.state) == ("line_outage", "raised")):
            alarms.append((at, ended - first - at / RATE_HZ + (alarm.frame_time - alarm.event_time).total_seconds()))
    assert pipeline.frames == len(times) - 1, "the first is the configuration, and all others must be detected on"
    return {
        "buses": len(model.grid.buses),
        "modelled_buses": getattr(model.detector, "modelled_buses", len(model.grid.buses)),
        "pmus": len(model.mapping.voltages),
        "start_s": start_s,
        "frames_s": times,
        "alarm_frames": [at for at, _ in alarms],
        "delays_s": [delay_s for _, delay_s in alarms] if live else [],  # from each opening
        "peak_mb": int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path)
    parser.add_argument("cores", type=int)
    parser.add_argument("--live", action="store_true", help="each frame waits for its time")
    asked = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: asked.cores])
    print(json.dumps(measure(asked.site, asked.live)))
