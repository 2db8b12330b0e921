"""The rows of the speed table, and how they are printed."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    work: str
    target: str
    measured: str  # with the baseline of the same run, where the target has one
    met: bool | None  # None where there is no target


def print_rows(rows: Iterable[Row]) -> None:
    """As a Markdown table, each row as soon as it is measured."""
    print("| work | target | measured | met |\n|---|---|---|---|")
    for row in rows:
        verdict = {True: "yes", False: "no", None: ""}[row.met]
        print(f"| {row.work} | {row.target} | {row.measured} | {verdict} |", flush=True)
