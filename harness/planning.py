"""Simulated outages of every meshed line, and how far `coverage` foretells them."""

from collections.abc import Sequence
from statistics import mean

from detector.grid import Grid
from detector.planning import coverage
from pdc_plugin.study.outcomes import Outcome
from pdc_plugin.study.trials import Study, meshed_lines, run_study

SURE = 0.7  # a line named with less, like one of two parallel circuits, is confused


def trips(grid: Grid, buses: Sequence[int], seed: int = 0) -> list[Outcome]:
    return list(run_study(Study(grid, buses, seed=seed), [("trip", line) for line in meshed_lines(grid)]))


def agreement(grid: Grid, buses: Sequence[int]) -> tuple[float, float]:
    """The share of lines on which `coverage` is right about detection, and about its whole verdict."""
    predicted = {line.name.label: line for line in coverage(grid, buses)}
    pairs = [(predicted[each.place], each) for each in trips(grid, buses)]
    return mean(line.detected == each.noticed for line, each in pairs), mean(
        line.verdict == _verdict(each) for line, each in pairs
    )


def _verdict(outcome: Outcome) -> str:
    return (
        "unseen"
        if not outcome.noticed
        else "located"
        if outcome.rank == 1 and outcome.probability >= SURE
        else "confused"
    )
