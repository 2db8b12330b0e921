"""Simulated days, with each trial shown to a fresh detector."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from detector import Detector, Event, Settings
from detector.rehearsal import rehearse
from pdc_plugin.simulator import Day, Frames
from pdc_plugin.study.day_trials import DAY_OTHERS, DAY_OUTAGES, Trial, draw_trials
from pdc_plugin.study.outcomes import DayOutcome
from pdc_plugin.study.scoring import score
from pdc_plugin.study.trials import ONSET_S
from pdc_plugin.system.parallel import in_parallel

LEAD_IN_S = ONSET_S - 0.8  # the simulation runs ahead of its frames by up to 0.7 s, for class M and interpolation
OUTAGES_A_DAY = 42  # two rounds of the kinds, or a little more


class DayBench:
    """One day, with its detector prepared and its lead-in simulated once for all trials."""

    def __init__(self, day: Day, settings: Settings | None = None, *, snapshot: bool = False) -> None:
        """The detector has the planning case, or with `snapshot` the day's state estimate."""
        self._simulator, self._snapshot = day.simulator(), snapshot
        self._lead_in = self._simulator.run(LEAD_IN_S)
        model = day.snapshot if snapshot else day.model
        self.detector = Detector(model, day.sensors, settings, rate_hz=day.pmus.rate_hz, currents=day.currents)

    def frames(self, trial: Trial) -> Frames:
        simulator = self._simulator.fork(trial.seed)
        for event in trial.events:
            simulator.schedule(event)
        return Frames.joined([self._lead_in, *simulator.chunks(trial.duration_s - LEAD_IN_S)])

    def events(self, trial: Trial) -> list[Event]:
        return self.seen_in(self.frames(trial))

    def seen_in(self, frames: Frames) -> list[Event]:
        return self.detector.fresh().process(*frames.arrays())

    def outcomes(self, trial: Trial, run: int = 0) -> list[DayOutcome]:
        """A snapshot already has the maintenance, so there is then no open line to find."""
        return score(self.events(trial), replace(trial.truth, maintenance=()) if self._snapshot else trial.truth, run)


def run_days(
    draw: Callable[[int], Day],
    outages: int,
    others: int,
    seed: int = 0,
    *,
    settings: Settings | None = None,
    snapshot: bool = False,
    outage_kinds: Sequence[str] = DAY_OUTAGES,
    other_kinds: Sequence[str] = DAY_OTHERS,
    jobs: int | None = None,
    advance: Callable[[float], None] = lambda _: None,
) -> Iterator[DayOutcome]:
    """Shares the trials among days, each of which `draw` makes from a seed, as `partial(draw_day, grid)` does.

    The outcomes depend on the seed alone, not on `jobs`. A `breaker_failure` has two, with one `run`.
    """
    days, run = max(math.ceil(max(outages, others) / OUTAGES_A_DAY), 1), 0
    rehearse((settings or Settings()).method)
    for at in range(days):
        day = draw(day_seed(seed, at))
        own_outages = len(range(at, outages, days))
        own_others = len(range(at, others, days))
        trials = draw_trials(day, own_outages, own_others, outage_kinds=outage_kinds, other_kinds=other_kinds)
        for outcomes in _run(DayBench(day, settings, snapshot=snapshot), trials, run, jobs):
            advance(1)
            yield from (replace(each, day=day.seed) for each in outcomes)
        run += len(trials)


def day_seed(seed: int, at: int) -> int:
    """Cantor's pairing, so that studies with different seeds share no day."""
    return (seed + at) * (seed + at + 1) // 2 + at


def _run(bench: DayBench, trials: Sequence[Trial], first_run: int, jobs: int | None) -> Iterator[list[DayOutcome]]:
    return in_parallel(lambda at: bench.outcomes(trials[at], first_run + at), range(len(trials)), jobs)
