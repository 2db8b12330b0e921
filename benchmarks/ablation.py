"""What each part of the step test earns: `python -m benchmarks.ablation FOLDER [NAME...]`.

A part of `score` is switched off, and the windows of `benchmarks.windows` in FOLDER are scored again. A rule that
comes before `score` is judged on the streams of some trial suites, which need `PDC_PLUGIN_TEST_DATA`.
"""

import argparse
import math
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.fit import cases_in, losses, mean_loss
from benchmarks.suites import Suite
from detector.inference import fault, fitting, posterior
from detector.model.dynamics import Rotors
from detector.parameters import SHIPPED
from detector.rehearsal import rehearse
from detector.step import transient

Change = Callable[[], AbstractContextManager]
FIGURES = "top1", "sure_right", "sure_wrong", "false", "needless"
SUITES = "ieee39-protection", "npcc140-42pmu", "wecc240-as-found"
THINNING = 4  # one window in so many is scored


def _without_delays(window, late_share, first_edges=posterior.first_edges):
    edges = first_edges(window, late_share)
    return replace(edges, delays=0 * edges.delays, doubt=0 * edges.doubt)


def _values(**values: float) -> tuple[Change, dict[str, float]]:
    return nullcontext, {name.replace("__", "."): value for name, value in values.items()}


def _patched(target: object, name: str, value: object) -> tuple[Change, dict[str, float]]:
    return partial(patch.object, target, name, value), {}


IN_SCORE = {
    "the rotors' predicted swing": _patched(Rotors, "courses", lambda self, s: np.zeros((len(self.buses), len(s)))),
    "the PMUs' delays": _patched(posterior, "first_edges", _without_delays),
    "dropping interpolated frames": _patched(posterior, "without_interpolation", lambda window: window),
    "ending a step at its last edge": _patched(posterior, "until_last_edge", lambda window: window),
    "gross errors": _patched(fitting, "GROSS_TRIED", 0),
    "the calibration": _values(calibration__step=0.0, calibration__fault=0.0, calibration__after_fault=0.0),
    "faint faults": _patched(fault, "FAINT_SAG", math.inf),
    "the meters' own evidence": _patched(posterior, "with_meters", lambda priors, *_: priors),
}
IN_STREAM = {
    "the first jump": _patched(transient.Transient, "first_jump", lambda self: None),
    "blocking after it": _patched(transient, "ENDLESS_BLOCKING", 1.0),
    "joining two transients": _patched(transient.Transient, "with_previous", lambda self: None),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {'; '.join(IN_SCORE | IN_STREAM)}")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    if unknown := set(options.names) - (IN_SCORE | IN_STREAM).keys():
        parser.error(f"there is no part called {unknown.pop()!r}")
    rehearse()

    def chosen(parts: dict) -> dict:
        some = {name: each for name, each in parts.items() if not options.names or name in options.names}
        return {"nothing": (nullcontext, {})} | some if some else {}

    cases = cases_in(options.folder)[::THINNING]
    print(f"| without | log loss of {len(cases)} windows |\n|---|---|")
    for name, (change, values) in chosen(IN_SCORE).items():
        with change():
            print(
                f"| {name} | {mean_loss(cases, losses(cases, SHIPPED.with_values(values), options.jobs)):.3f} |",
                flush=True,
            )
    del cases
    with tempfile.TemporaryDirectory() as scratch:
        suites = [Suite(name, Path(scratch, name)) for name in SUITES]
        print(f"\n| without | {' | '.join(FIGURES)} |\n|---|{'---|' * len(FIGURES)}")
        for name, (change, _) in chosen(IN_STREAM).items():
            total: Counter = Counter()
            with change():
                for suite in suites:
                    total.update(suite.score(options.jobs))
            print(f"| {name} | {' | '.join(str(total[figure]) for figure in FIGURES)} |", flush=True)


if __name__ == "__main__":
    main()
