"""A day of everything but an outage, on 39 buses with ten PMUs: `python -m benchmarks.quiet_day [HOURS]`."""

import sys
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from detector import Detector, Event
from detector.rehearsal import rehearse
from pdc_plugin import demo
from pdc_plugin.parallel import in_parallel
from pdc_plugin.simulator import DataFault, LoadRamp, Oscillation, Simulator, TapStep
from pdc_plugin.study.trials import OTHERS, USUAL_ERRORS, other_event

APART_S = 40.0
STRETCH_S = 3 * 3600.0  # each has its own model errors and its own detector
CALM_AFTER_S = 20.0  # frames this long after an event count as quiet
BAD_DATA = ("spike", "clock_jump", "zeros", "frozen", "down", "gap", "loss")
KINDS = (*OTHERS, "tap", "ramp", "oscillation", *BAD_DATA)
FRAMES_IN_30_DAYS = 30 * 86_400 * 30


@dataclass
class Stretch:
    injected: Counter = field(default_factory=Counter)
    false: list[tuple[str, Event]] = field(default_factory=list)
    needless: int = 0  # disturbances in quiet frames
    ratios: list[tuple[float, float]] = field(default_factory=list)  # the step and chart statistics over thresholds


def stretch(seed: int, length_s: float, apart_s: float = APART_S) -> Stretch:
    """Whatever is switched is switched back 5 to 10 s later, so that the grid stays near its model."""
    grid, rng, found = demo.new_england(), np.random.default_rng(seed), Stretch()
    simulator = Simulator(grid, demo.PMU_BUSES, errors=USUAL_ERRORS, seed=seed)
    detector = Detector(grid, simulator.sensors)
    for turn in range(round(length_s / apart_s)):
        kind, at_s = KINDS[turn % len(KINDS)], turn * apart_s + 5 + rng.random()
        for event in _events(grid, kind, at_s, rng):
            simulator.schedule(event)
        found.injected[kind] += 1
        frames = simulator.run(apart_s)
        for time_s, volts in zip(frames.time_s.tolist(), frames.volts, strict=True):
            raised = [event for event in detector.update(time_s, volts) if event.state == "raised"]
            found.false += [(kind, event) for event in raised if event.type == "line_outage"]
            if time_s - simulator.start_s > at_s + CALM_AFTER_S:
                status = detector.status()
                found.ratios.append(
                    (status.step.value / status.step.threshold, status.chart.value / status.chart.threshold)
                )
                found.needless += sum(event.type == "disturbance" for event in raised)
    return found


def _events(grid, kind: str, at_s: float, rng: np.random.Generator) -> list:
    lasting_s = rng.uniform(5, 10)
    if kind in OTHERS:
        event = other_event(grid, kind, at_s, rng)[0]
        return [event if kind == "cleared_fault" else replace(event, duration_s=lasting_s)]
    if kind == "tap":
        branch = int(rng.choice(np.flatnonzero(grid.branches.is_transformer)))
        return [TapStep(at_s, branch, 0.0125), TapStep(at_s + lasting_s, branch, -0.0125)]
    if kind == "ramp":
        share = rng.uniform(-0.03, 0.03)
        return [LoadRamp(at_s, 7, share), LoadRamp(at_s + 7, 7, -share)]
    if kind == "oscillation":
        return [Oscillation(at_s, int(rng.integers(30, 40)), lasting_s, rng.uniform(0.2, 2), rng.uniform(10, 60))]
    return [DataFault(at_s, kind, None if kind in ("gap", "loss") else int(rng.choice(demo.PMU_BUSES)), lasting_s / 2)]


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
