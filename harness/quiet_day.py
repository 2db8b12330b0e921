"""A stretch of everything but an outage, on 39 buses with ten PMUs."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from detector import Detector, Event
from pdc_plugin import demo
from pdc_plugin.simulator import DataFault, LoadRamp, Oscillation, Simulator, TapStep
from pdc_plugin.study.trials import OTHERS, USUAL_ERRORS, other_event

APART_S = 40.0
CALM_AFTER_S = 20.0  # frames this long after an event count as quiet
BAD_DATA = ("spike", "clock_jump", "zeros", "frozen", "down", "gap", "loss")
KINDS = (*OTHERS, "tap", "ramp", "oscillation", *BAD_DATA)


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
        for event in events_of(grid, demo.PMU_BUSES, kind, at_s, rng):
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


def events_of(grid, pmu_buses, kind: str, at_s: float, rng: np.random.Generator) -> list:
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
    return [DataFault(at_s, kind, None if kind in ("gap", "loss") else int(rng.choice(pmu_buses)), lasting_s / 2)]
