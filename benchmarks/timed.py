"""One run from bytes to events: `python benchmarks/timed.py FOLDER CORES`. It prints its figures as JSON.

Decisions are not paced, so their time counts in full.
It is a script, and imports nothing of the benchmarks, so that it can time an earlier release as well.
"""

import importlib.util
import json
import math
import os
import pickle
import sys
import time
from contextlib import suppress
from pathlib import Path

RATE_HZ = 30


def measure(folder: Path) -> dict:
    began = time.perf_counter()
    import numpy as np

    from pdc_plugin.pipeline.pipeline import Pipeline
    from pdc_plugin.site import load_site
    from protocol import Client

    with suppress(ImportError):  # the first release has no pacing
        importlib.import_module("detector.parameters.step").Timing.inline_buses = math.inf
    home = "pdc_plugin.model" if importlib.util.find_spec("pdc_plugin.model") else "pdc_plugin.site.model"
    model, events = importlib.import_module(home).prepared_model(load_site(folder / "site.toml")), []
    pipeline, start_s = Pipeline(model, events.extend), time.perf_counter() - began
    streams = pickle.loads((folder / "streams").read_bytes())
    clients, times, deciding = [Client(at + 1) for at in range(len(streams))], [], []
    for at, frames in enumerate(zip(*streams, strict=True)):
        began, known = time.perf_counter(), len(events)
        for client, frame in zip(clients, frames, strict=True):
            client.receive(frame)
            for batch in client.take():
                pipeline.add(str(client.idcode), batch, at / RATE_HZ)
        pipeline.advance(at / RATE_HZ)
        times.append(time.perf_counter() - began)
        deciding += [times[-1] for each in events[known:] if (each.type, each.state) == ("line_outage", "raised")]
    assert pipeline.frames == len(times) - 1, "the first is the configuration, and all others must be detected on"
    return {
        "buses": len(model.grid.buses),
        "modelled_buses": getattr(model.detector, "modelled_buses", len(model.grid.buses)),
        "pmus": len(model.mapping.voltages),
        "start_s": start_s,
        "mean_s": np.mean(times[2:]),
        "median_s": np.median(times[2:]),
        "p99_s": np.quantile(times[2:], 0.99),
        "slowest_s": max(times[2:]),
        "decision_s": np.median(deciding) if deciding else np.nan,
        "alarms": len(deciding),
        "peak_mb": int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024,
    }


if __name__ == "__main__":
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[2])])
    print(json.dumps(measure(Path(sys.argv[1]))))
