"""What a CSV export may leave unsaid."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal


@dataclass(frozen=True)
class CsvOptions:
    """Each is needed only where the file is ambiguous, and an error then names it."""

    angle_unit: Literal["deg", "rad"] | None = None
    voltage_unit: Literal["V", "kV"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    start: datetime | None = None  # what a relative time of zero means; 1970 otherwise
