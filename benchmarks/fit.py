"""Fits the detector's free parameters: `python -m benchmarks.fit FOLDER [--write] [--held-out]`.

FOLDER has the windows of `benchmarks.windows`. Each has one of three outcomes: equipment that opened is blamed, other
equipment is, or none is. The fit minimises the log loss of the true outcome, with a log-normal prior about each
starting value. In each round it draws windows, those with much to gain most often, and takes forward differences of
their log-probabilities. The loss of all rounds' linear models together is then minimised. Last, the power on the
odds between lines is fitted exactly, on every window of an outage. The same windows give the same fit.

`--held-out` fits again without each grid in turn, and scores that grid. `--write` rewrites the shipped values.
"""

import argparse
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit, log_softmax, logit, softmax

from benchmarks.windows import SETS, Saved, load
from detector.model.hypothesis import Cause, Kind
from detector.parameters import Parameters, fitted
from detector.parameters.parameter import FITTED
from detector.rehearsal import rehearse
from detector.step.decision import Stage
from pdc_plugin.system.parallel import in_parallel

START = Parameters()
LAST = "calibration.lines"
ABOUT = {
    f"{group.name}.{each.name}": each.metadata["about"]
    for group in fields(START)
    for each in fields(getattr(START, group.name))
    if each.metadata["about"].origin is FITTED and f"{group.name}.{each.name}" != LAST
}
IS_SHARE = np.array([each.unit == "share" for each in ABOUT.values()])
PRIOR_SIGMA = 0.4  # of each logarithm, or of a share's log odds
NUDGE = 0.15  # for the differences: wide, since screening makes the loss slightly rough
NO_OUTAGE_WEIGHT = 4.0  # other events are far more common than in the sets, where they are about half
UNSEEN = 0.02  # of the probability of no line, what a true outage is credited with, as some show no step at all
FLOOR = 1e-4  # added to each probability, so that no single window rules the fit
CERTAIN = 0.002  # a window with less loss is scored again only after the last round
SURE_WRONG = 0.01  # the largest share of the sure lines that may be wrong
RIGHT, WRONG, NONE = range(3)


@dataclass(frozen=True)
class Case:
    grid: str
    saved: Saved
    weight: float  # the stages of one step share its weight

    @property
    def truth(self) -> int:
        return RIGHT if self.saved.opened else NONE

    def is_right(self, line: Cause) -> bool:
        return line.element is not None and self.saved.is_right(line.element)

    def log_chances(self, parameters: Parameters) -> np.ndarray:
        """Of each outcome."""
        saved = self.saved
        chances = np.zeros(3)
        try:
            causes = saved.posterior(parameters).causes
        except np.linalg.LinAlgError:
            causes = []
            chances[NONE] = 1.0
        for cause in causes:
            blamed = self.truth if self.is_right(cause) else WRONG
            chances[blamed if cause.kind is Kind.LINE else NONE] += cause.probability
        chances[RIGHT] += UNSEEN * chances[NONE] * (self.truth == RIGHT)
        chances += FLOOR
        return np.log(chances / chances.sum())


@dataclass(frozen=True)
class Linearised:
    case: Case
    weight: float  # over the chance that it was drawn
    point: np.ndarray
    log_chances: np.ndarray
    slopes: np.ndarray  # (outcomes, parameters)


def values_at(point: np.ndarray) -> dict[str, float]:
    values = np.where(IS_SHARE, expit(point), np.exp(point))
    return {name: float(f"{value:.3g}") for name, value in zip(ABOUT, values, strict=True)}


def point_of(parameters: Parameters) -> np.ndarray:
    values = np.array([parameters.value(name) for name in ABOUT])
    return np.where(IS_SHARE, logit(values * IS_SHARE + 0.5 * ~IS_SHARE), np.log(values))


def cases_in(folder: Path) -> list[Case]:
    """The early stage is left out of steps that come to a later one after a fault, where it says nothing."""
    cases = []
    for name, (grid, _) in SETS.items():
        steps: dict[tuple[str, float], list[Saved]] = {}
        for each in load(folder, name):
            steps.setdefault((each.name, float(each.window.times_s[each.window.before[-1]])), []).append(each)
        for looks in steps.values():
            last = {each.stage: each for each in looks if each.window.last == looks[-1].window.last}
            if Stage.POST_FAULT in last:
                last.pop(Stage.EARLY, None)
            cases += [
                Case(grid, each, (1.0 if each.opened_s else NO_OUTAGE_WEIGHT) / len(last)) for each in last.values()
            ]
    return cases


def losses(cases: Sequence[Case], parameters: Parameters, jobs: int | None) -> np.ndarray:
    return np.array(list(in_parallel(lambda case: -case.log_chances(parameters)[case.truth], cases, jobs)))


def mean_loss(cases: Sequence[Case], each: np.ndarray) -> float:
    return float(np.average(each, weights=[case.weight for case in cases]))


def draw(cases: Sequence[Case], each_loss: np.ndarray, count: int, rng: np.random.Generator) -> dict[int, float]:
    """The chance of each that was drawn. One that is certain, or hopeless, would change little."""
    chance = np.exp(-each_loss)
    hopeless = np.array([case.truth == RIGHT for case in cases]) & (np.abs(chance - UNSEEN) < UNSEEN / 10)
    gain = np.array([case.weight for case in cases]) * np.sqrt((1 - chance).clip(0)) * np.where(hopeless, 0.1, 1)
    chances = np.minimum(gain * count / gain.sum(), 1)
    return {int(at): chances[at] for at in np.flatnonzero(rng.random(len(cases)) < chances)}


def linearise(cases: Sequence[Case], drawn: dict[int, float], point: np.ndarray, jobs: int | None) -> list[Linearised]:
    """Every other window is nudged the other way."""
    nudged = {
        sign: [START.with_values(values_at(point + sign * NUDGE * row)) for row in np.eye(len(point))]
        for sign in (1, -1)
    }

    def differences(at: int) -> tuple[np.ndarray, np.ndarray]:
        sign = (-1) ** at
        here = cases[at].log_chances(START.with_values(values_at(point)))
        return here, np.column_stack([cases[at].log_chances(each) - here for each in nudged[sign]]) / (sign * NUDGE)

    found = in_parallel(differences, list(drawn), jobs)
    return [
        Linearised(cases[at], cases[at].weight / drawn[at], point, *each) for at, each in zip(drawn, found, strict=True)
    ]


def solve(rounds: list[list[Linearised]], without: str | None = None) -> np.ndarray:
    """Later rounds count for more, as their points are nearer."""
    kept = [(number, each) for number, some in enumerate(rounds, 1) for each in some if each.case.grid != without]
    weights = np.array([number * each.weight for number, each in kept]) / sum(range(len(rounds) + 1))
    slopes = np.array([each.slopes for _, each in kept])
    offsets = np.array([each.log_chances - each.slopes @ each.point for _, each in kept])
    truths = np.eye(3)[[each.case.truth for _, each in kept]]
    start = point_of(START)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_softmax(offsets + slopes @ point, axis=1)
        away = (point - start) / PRIOR_SIGMA
        gradient = np.einsum("i,ij,ijk->k", weights, np.exp(logs) - truths, slopes) + away / PRIOR_SIGMA
        return away @ away / 2 - weights @ (logs * truths).sum(axis=1), gradient

    last = rounds[-1][0].point
    return minimize(loss, last, jac=True, bounds=[(each - PRIOR_SIGMA, each + PRIOR_SIGMA) for each in last]).x


def line_power(cases: Sequence[Case], parameters: Parameters, jobs: int | None) -> float:
    """It minimises the log loss of the line that is blamed. It is then lowered until sure lines are seldom wrong."""

    def lines(case: Case) -> tuple[float, np.ndarray, np.ndarray]:
        try:
            causes = case.saved.posterior(parameters).of_kind(Kind.LINE)
        except np.linalg.LinAlgError:
            causes = []
        weight = case.weight * sum(each.probability for each in causes)
        return (
            weight,
            np.array([each.log_weight for each in causes]),
            np.array([case.is_right(each) for each in causes]),
        )

    found = [each for each in in_parallel(lines, [case for case in cases if case.truth == RIGHT], jobs) if each[0]]

    def loss(power: float) -> float:
        return -sum(weight * math.log(softmax(power * logs) @ right + FLOOR) for weight, logs, right in found)

    def share_wrong(power: float) -> float:
        sure = [each for each in found if softmax(power * each[1]).max() >= parameters.policy.sure]
        return float(
            np.average([not right[logs.argmax()] for _, logs, right in sure], weights=[each[0] for each in sure])
        )

    best = minimize_scalar(loss, bounds=(0.1, 2.0)).x
    return next(
        round(float(each), 2) for each in np.arange(round(best, 2), 0, -0.01) if share_wrong(each) <= SURE_WRONG
    )


def write(values: dict[str, float]) -> None:
    rows = "".join(f'    "{name}": {value!r},\n' for name, value in values.items())
    Path(fitted.__file__).write_text(f'"""{fitted.__doc__}"""\n\nFITTED_VALUES = {{\n{rows}}}\n')


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--windows", type=int, default=260, help="in each round")
    parser.add_argument("--held-out", action="store_true")
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    rehearse()
    cases = cases_in(options.folder)
    rng = np.random.default_rng(0)
    point = point_of(START)
    first = losses(cases, START, options.jobs)
    latest = first.copy()
    print(f"{len(cases)} windows, {len(ABOUT)} parameters, log loss {mean_loss(cases, first):.4f}", flush=True)
    rounds: list[list[Linearised]] = []
    for number in range(options.rounds):
        rounds.append(linearise(cases, draw(cases, latest, options.windows, rng), point, options.jobs))
        point = solve(rounds)
        again = np.flatnonzero((latest > CERTAIN) | (number + 1 == options.rounds))
        latest[again] = losses([cases[at] for at in again], START.with_values(values_at(point)), options.jobs)
        print(f"round {number + 1}: log loss {mean_loss(cases, latest):.4f}, {values_at(point)}", flush=True)
    power = line_power(cases, START.with_values(values_at(point)), options.jobs)
    print(f"{LAST}: {power}. The table is without it.")
    if options.write:
        write(values_at(point) | {LAST: power})
    print("| grid | windows | starting values | fitted | fitted without it |\n|---|---|---|---|---|")
    for grid in dict.fromkeys(case.grid for case in cases):
        mine = [at for at, case in enumerate(cases) if case.grid == grid]
        own = [cases[at] for at in mine]
        held_out = math.nan
        if options.held_out:
            held_out = mean_loss(own, losses(own, START.with_values(values_at(solve(rounds, grid))), options.jobs))
        figures = mean_loss(own, first[mine]), mean_loss(own, latest[mine]), held_out
        print(f"| {grid} | {len(own)} | {' | '.join(f'{each:.3f}' for each in figures)} |")


if __name__ == "__main__":
    main()
