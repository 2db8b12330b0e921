"""A day's folder: the model, a site with three phases and one without, and each fault's truth and recordings."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.blind_scores import FLEETS, TrueFault

SITES = dict(zip(FLEETS, ("site.toml", "positive.toml"), strict=True))
RATES_HZ = (60, 30)  # each fault has a recording at each, with the same readings
EPOCH_S = 1_767_225_600  # 2026-01-01, when every recording starts


@dataclass(frozen=True)
class Truth:
    """Times count from the start of the recording."""

    fault: TrueFault
    onset_s: float
    opened_s: list[list[float]]  # each pole of the from end, and of the to end
    flow_mw: float
    metered: bool  # a PMU reports the line's current
    two_ended: bool  # at both ends
    arc_ohms: float
    earth_ohms: float


def recording_of(path: Path, rate_hz: int) -> Path:
    return path.with_name(f"{path.stem}-{rate_hz}.c37")


def write_truth(path: Path, truth: Truth) -> None:
    path.write_text(json.dumps(asdict(truth), indent=1))


def read_truth(path: Path) -> Truth:
    values = json.loads(path.read_text())
    return Truth(**values | {"fault": TrueFault(**values["fault"])})
