"""What each correction outside the probability model earns: `python -m benchmarks.ablation [NAME...]`.

Each is switched off in turn, and the trial suites of `PDC_PLUGIN_TEST_DATA` are scored again. The first row has the
totals with all of them on, and the others the change from it.
"""

import argparse
import math
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from benchmarks.suites import Suite, suite_tables
from detector.parameters import Corrections, FaultModel, Measuring, Thresholds

FIGURES = "top1", "sure_right", "sure_wrong", "false", "needless", "flagged", "cleared"
# The values at which each correction does nothing.
OFF: dict[str, dict[type, dict[str, object]]] = {
    "swing tempering": {Corrections: {"swing_temper": 1.0, "swing_cap": math.inf}},
    "line tempering": {Corrections: {"line_temper": 1.0}},
    "post-fault blend": {Corrections: {"post_fault_weight": 1.0}},
    "swing's few directions": {FaultModel: {"freedom": math.inf}},
    "fault tempering": {FaultModel: {"tempers": ((1.0, 1.0),)}},
    "place of the fault": {Thresholds: {"at_fault": 0.0}},
    "idle frames": {Measuring: {"idle_frames": 0}},
    "stiff machines": {Corrections: {"stiff_machines": False}},
    "hidden machine": {Corrections: {"hidden_machine": 0.0}},
    "endless blocking": {Corrections: {"endless_blocking": 1.0}},
    "first jump": {Corrections: {"first_jump": False}},
    "spike": {Corrections: {"spike_sigmas": math.inf}},
    "faint faults": {Measuring: {"faint_sag": math.inf}},
}


def score_without(name: str | None, suites: list[Suite], jobs: int | None) -> dict[str, Counter]:
    """The totals of the tidy suites, and of the ordinary days."""
    totals: dict[str, Counter] = {}
    with ExitStack() as stack:
        for group, values in OFF[name].items() if name else ():
            stack.enter_context(patch.multiple(group, **values))
        for suite in suites:
            kind = "days" if suite_tables()[suite.name][0].name == "days" else "tidy"
            totals.setdefault(kind, Counter()).update(suite.score(jobs))
    return totals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(OFF)}")
    parser.add_argument("--suites", nargs="+", default=list(suite_tables()), choices=list(suite_tables()))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    if unknown := set(options.names) - set(OFF):
        parser.error(f"there is no correction called {unknown.pop()!r}")
    with tempfile.TemporaryDirectory() as scratch:
        suites = [Suite(name, Path(scratch, name)) for name in options.suites]
        print(f"| without | suites | {' | '.join(FIGURES)} |\n|---|---|{'---|' * len(FIGURES)}")
        whole = score_without(None, suites, options.jobs)
        for kind, count in whole.items():
            print(f"| nothing | {kind} | {' | '.join(str(count[figure]) for figure in FIGURES)} |", flush=True)
        for name in options.names or OFF:
            for kind, count in score_without(name, suites, options.jobs).items():
                changes = (count[figure] - whole[kind][figure] for figure in FIGURES)
                print(
                    f"| {name} | {kind} | {' | '.join(f'{each:+}' if each else '' for each in changes)} |", flush=True
                )


if __name__ == "__main__":
    main()
