"""A fault in the user's files or data, with its place and remedy."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from pdc_plugin.errors import InputError

Severity = Literal["error", "warning"]
LISTED_ERRORS = 25  # a screenful; `check` lists them all


@dataclass(frozen=True)
class Problem:
    severity: Severity  # an error makes the monitor fail or mislead; a warning does not
    kind: str  # a word for programs, from docs/mapping.md
    place: str  # `mapping.csv:7`, a file, or a source
    message: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.place}: {self.message}" + (f"; {self.remedy}" if self.remedy else "")


def raise_errors(problems: Iterable[Problem]) -> None:
    """Raise one `InputError` that names the errors among `problems`, if there are any."""
    errors = [str(problem) for problem in problems if problem.severity == "error"]
    if len(errors) > LISTED_ERRORS:
        errors[LISTED_ERRORS:] = [f"and {len(errors) - LISTED_ERRORS} more, which `pdc-plugin check` lists"]
    if errors:
        raise InputError("\n".join(errors))
