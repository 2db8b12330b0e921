"""A day of everything but an outage, on 39 buses with ten PMUs: `python -m benchmarks.quiet_day [HOURS]`."""

import sys
from collections import Counter

import numpy as np

from detector.rehearsal import rehearse
from harness.quiet_day import stretch
from pdc_plugin.system.parallel import in_parallel

STRETCH_S = 3 * 3600.0  # each has its own model errors and its own detector
FRAMES_IN_30_DAYS = 30 * 86_400 * 30


def tail(ratios: np.ndarray) -> str:
    """An exponential fitted to the top ten-thousandth, and carried out to the threshold."""
    top = np.sort(ratios)[-max(len(ratios) // 10_000, 20) :]
    scale, share = (top - top[0]).mean(), len(top) / len(ratios)
    level = top[0] + scale * np.log(share * FRAMES_IN_30_DAYS)
    return f"largest {top[-1]:.2f} of the threshold; extrapolated to once in 30 days, {level:.2f}"


if __name__ == "__main__":
    length_s = 3600 * float(sys.argv[1] if len(sys.argv) > 1 else 24)
    count = max(round(length_s / STRETCH_S), 1)
    rehearse()
    parts = list(in_parallel(lambda seed: stretch(seed, length_s / count), range(count)))
    injected, false = sum((part.injected for part in parts), Counter()), [each for part in parts for each in part.false]
    print(f"{length_s / 3600:g} h, {injected.total()} events of {len(injected)} kinds: {len(false)} false outages")
    for kind, event in false:
        print(f"  {kind} at {event.event_time:%H:%M:%S}: {event.message}")
    step, chart = np.concatenate([part.ratios for part in parts]).T
    print(f"{len(step):,} quiet frames, {sum(part.needless for part in parts)} disturbances among them")
    print(f"step: {tail(step)}\nchart: {tail(chart)}")
