"""In whatever order the workers finish, each span counts from what the one before it handed over."""

from types import SimpleNamespace

import numpy as np
import pytest

from pdc_plugin.backtest import schedule
from pdc_plugin.backtest.span import Findings, Handover
from pdc_plugin.backtest.workers import finished

SPANS, WORKERS = 60, 4


class UnevenWorkers:
    """Does each job at once, and gives its result after a seeded time. Some jobs take far longer than others."""

    def __init__(self, rng, job):
        self.rng, self.job, self.now, self.ends = rng, job, 0.0, {}

    def submit(self, *given):
        future = finished(self.job(*given))
        self.ends[future] = self.now + self.rng.lognormal(sigma=2)
        return future

    def wait(self, futures, return_when):
        first = min(futures, key=self.ends.get)
        self.now = self.ends[first]
        return SimpleNamespace(done={first})


def lines(handover):
    return {each["branch"][0] for each in (handover.state or {}).get("switched", ())}


@pytest.mark.parametrize("seed", range(100))
def test_every_span_ends_up_with_what_the_one_before_handed_over(seed, monkeypatch):
    """With made-up spans, in which lines open for a span, for many, or for ever."""
    rng = np.random.default_rng(seed)
    toggles = [set(rng.choice(8, rng.poisson(0.5)).tolist()) for _ in range(SPANS)]

    def span(at, start):
        opening = {line for line in toggles[at] if sum(line in each for each in toggles[:at]) % 2 == 0}
        switched = [{"branch": [line, 0], "closed": False} for line in (lines(start) - toggles[at]) | opening]
        return Findings(Handover(at + 1, {"version": 1, "switched": switched}))

    workers = UnevenWorkers(rng, span)
    monkeypatch.setattr(schedule, "wait", workers.wait)
    starts = schedule.Schedule(range(SPANS), workers.submit).run(lambda: WORKERS, lambda _: None)
    open_lines = set()
    for at, start in enumerate(starts):
        assert lines(start) == open_lines
        open_lines ^= toggles[at]
    assert len(starts) == SPANS and len(workers.ends) < 6 * SPANS
