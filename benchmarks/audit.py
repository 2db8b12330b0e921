"""What `learn` finds in a quiet minute: `python -m benchmarks.audit [DAYS] [--seed N]`.

Each day is recorded as it is, and then with four errors planted at random: a voltage's ratio and another's angle, a
current's ratio, and the reactance of a metered line, which is one between two PMUs if there is any.
"""

import argparse
import cmath
import math
from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.cases import model_path
from detector.grid import Grid, load_grid
from detector.learning.audit import Finding, findings
from detector.rehearsal import rehearse
from harness.learning import detector_of, learned_from, misread
from pdc_plugin.demo import PMU_BUSES
from pdc_plugin.simulator import Day, Frames, draw_day
from pdc_plugin.system.parallel import in_parallel

SETTINGS = ("case39", True), ("case_ACTIVSg200", True), ("case_ACTIVSg500", True), ("case_ACTIVSg500", False)
QUIET_S = 60.0
VOLTAGE_RATIOS, VOLTAGE_ANGLES_DEG = (0.96, 0.97, 1.03, 1.05), (-2.0, -1.0, 1.0, 3.0)
CURRENT_RATIOS, REACTANCES = (0.5, 0.8, 1.1, 1.25, 2.0), (0.7, 1.3, 1.5)


def found_in(day: Day, model: Grid, frames: Frames) -> list[Finding]:
    learned = learned_from(lambda state: detector_of(day, state, model), [frames])
    return findings(learned, detector_of(day, learned, model).basis)


def one_day(name: str, snapshot: bool, seed: int, verbose: bool = False) -> Counter:
    day = draw_day(load_grid(model_path(name)), seed, buses=PMU_BUSES if name == "case39" else None)
    rng = np.random.default_rng([seed, 7])
    model, frames = day.snapshot if snapshot else day.model, day.simulator().run(QUIET_S)
    false = found_in(day, model, frames)
    counts = Counter(days=1, complained=bool(false))

    names = [each.name for each in (*day.sensors, *day.currents)]
    branches = [model.find_branch(each.bus, each.to_bus, each.circuit) for each in day.currents]
    carrying = np.flatnonzero(day.truth.branches.in_service[branches])
    low, early = rng.choice(len(day.sensors), 2, replace=False).tolist()
    between = [at for at in carrying if day.currents[at].to_bus in day.buses]
    meter, other = int(rng.choice(carrying)), int(rng.choice(between or carrying))
    turn = cmath.rect(1, math.radians(rng.choice(VOLTAGE_ANGLES_DEG)))
    gains = {low: rng.choice(VOLTAGE_RATIOS), early: turn, len(day.sensors) + meter: rng.choice(CURRENT_RATIOS)}
    impedance_pu = model.branches.impedance_pu.copy()
    impedance_pu.imag[branches[other]] /= rng.choice(REACTANCES)
    model = replace(model, branches=replace(model.branches, impedance_pu=impedance_pu))
    planted = {
        ("ratio", names[low]): "voltage ratio",
        ("angle", names[early]): "voltage angle",
        ("ratio", day.currents[meter].name): "current ratio",
        ("impedance", model.branch_name(branches[other])): "reactance",
    }
    for finding in found_in(day, model, misread(frames, gains)):
        suspects = [(each.kind, each.channel or each.branch) for each in (finding.suspect, *finding.rivals)]
        counts[planted.get(suspects[0], "as a rival" if planted.keys() & suspects else "wrong")] += 1
        false += [finding] * planted.keys().isdisjoint(suspects)
    for finding in false if verbose else ():
        print(f"  {name}, seed {seed}: {finding}")
    return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("days", nargs="?", type=int, default=10, help="of each grid and model")
    parser.add_argument("--seed", type=int, default=0, help="of the first day; the others count up from it")
    parser.add_argument("--jobs", type=int, help="processes to use; all cores otherwise")
    parser.add_argument("-v", "--verbose", action="store_true", help="list each finding that is not true")
    options = parser.parse_args()
    rehearse()
    columns = (
        "days",
        "complained",
        "voltage ratio",
        "voltage angle",
        "current ratio",
        "reactance",
        "as a rival",
        "wrong",
    )
    print(f"| grid and model | {' | '.join(columns)} |\n" + "|---" * (1 + len(columns)) + "|")
    for at, (name, snapshot) in enumerate(SETTINGS):
        seeds = range(options.seed + at * options.days, options.seed + (at + 1) * options.days)
        days = in_parallel(lambda seed, n=name, s=snapshot: one_day(n, s, seed, options.verbose), seeds, options.jobs)
        total = sum(days, Counter())
        label = f"{name}, {'a state estimate' if snapshot else 'the planning case'}"
        print(f"| {label} | {' | '.join(str(total[each]) for each in columns)} |", flush=True)
