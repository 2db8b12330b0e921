"""One utility over many days, and errors that are planted in its instruments and its model."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from detector import Detector
from detector.grid import Grid
from detector.learning.learned import NOTHING_LEARNED, Learned
from detector.learning.learner import PASSES, Learner
from detector.learning.lessons import Lesson
from detector.learning.sightings import NO_LABEL, Label
from detector.network.impedance import ratings
from pdc_plugin.simulator import Day, Frames, draw_day
from pdc_plugin.simulator.dynamics import DAMPER_RATIO
from pdc_plugin.simulator.plants import INERTIA_S, REACTANCE_PU, RESISTANCE_RATIO
from pdc_plugin.simulator.today import Conditions, draw_today
from pdc_plugin.study.day_trials import Trial
from pdc_plugin.study.days import DayBench

RATING_SIGMA = 0.25  # of the logarithm of a machine's real size, over what its case suggests


@dataclass(frozen=True)
class Utility:
    """Its equipment and its PMUs stay as they are, while loads, dispatch and maintenance change by the day."""

    first: Day
    true_model: Grid  # the planning case, with the true impedances, machine data and breakers

    @classmethod
    def draw(cls, model: Grid, seed: int) -> "Utility":
        first, rng, units = draw_day(model, seed, taps=True), np.random.default_rng([seed, 5]), model.generators
        rating_pu = ratings(model) * np.exp(rng.normal(0, RATING_SIGMA, len(units)))
        reactance_pu = rng.uniform(*REACTANCE_PU, len(units)) / rating_pu
        machines = replace(
            units,
            rating_pu=rating_pu,
            impedance_pu=reactance_pu * (RESISTANCE_RATIO + 1j),
            transient_reactance_pu=reactance_pu * (1 + DAMPER_RATIO),
            inertia_s=rng.uniform(*INERTIA_S, len(units)),
        )
        told = first.told().model
        branches = replace(told.branches, impedance_pu=first.truth.branches.impedance_pu)
        return cls(replace(first, machine_error=0.0), replace(told, generators=machines, branches=branches))

    def day(self, number: int) -> Day:
        sections = np.flatnonzero(self.first.equipment.alone < 1).tolist()  # none can be out by itself
        rng = np.random.default_rng([self.first.seed, 6, number])
        return replace(self.first, truth=draw_today(self.true_model, Conditions(reactance=0), rng, keep=sections))


def detector_of(day: Day, learned: Learned = NOTHING_LEARNED, model: Grid | None = None) -> Detector:
    return Detector(model or day.model, day.sensors, rate_hz=day.pmus.rate_hz, currents=day.currents, learned=learned)


def lessons_of(run: Detector, label: Label = NO_LABEL, later_s: float = 0.0) -> list[Lesson]:
    """Of all that a learning detector has been given, as if that had been so much later."""
    lessons = (each.lesson(label) for each in run.take_sightings(final=True))
    return [replace(each, time_s=each.time_s + later_s) for each in lessons]


def learned_from(make: Callable[[Learned], Detector], recordings: Iterable[Frames], passes: int = PASSES) -> Learned:
    """The recordings are a minute apart."""
    learned, recordings = NOTHING_LEARNED, list(recordings)
    for _ in range(passes):
        detector = make(learned)
        learner = Learner(detector.basis)
        for at, frames in enumerate(recordings):
            run = detector.fresh(learning=True)
            run.process(*frames.arrays())
            for lesson in lessons_of(run, later_s=60.0 * at):
                learner.add(lesson)
        learned = learner.learned()
    return learned


def misread(frames: Frames, gains: Mapping[int, complex]) -> Frames:
    """With these channels, voltages first, reading so many times the truth."""
    phasors = np.hstack([frames.volts, frames.currents])
    phasors[:, list(gains)] *= list(gains.values())
    volts, currents = np.hsplit(phasors, [frames.volts.shape[1]])
    return replace(frames, volts=volts, currents=currents)


def recorded(day: Day, trials: list[Trial]) -> list[tuple[Trial, Frames]]:
    bench = DayBench(day)
    return [(trial, bench.frames(trial)) for trial in trials]
