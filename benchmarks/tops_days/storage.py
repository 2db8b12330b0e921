"""The folder of days: the planning case, and a folder for each day with its lead-in and its events."""

import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import numpy as np

from detector.arrays import Complexes

MODEL, DYNAMICS, LEAD_IN = "nordic44.m", "nordic44.dyr", "lead_in.npz"
NOMINAL_HZ = 50.0
SAMPLE_HZ = 120  # sample k is the mean from k to k + 1 over this, and breakers move between samples


@dataclass(frozen=True)
class Opening:
    branch: int  # its position in the planning case
    from_bus: int
    to_bus: int
    circuit: str
    kv: float
    flow_mw: float  # just before the event, whichever way
    opened_s: float  # at the first end
    both_open_s: float
    restored_s: float | None = None  # when both ends were closed again, for good
    metered: bool = False  # a PMU reports its current


@dataclass(frozen=True)
class Truth:
    """Times count from the start of the lead-in."""

    kind: str
    onset_s: float
    opened: tuple[Opening, ...]  # empty if the event is no outage
    details: dict[str, object]  # what was drawn: the place, the size, the kind of reclosing
    maintenance: tuple[tuple[int, int, str], ...]  # the buses and the circuit of each line that was out before
    seed: tuple[int, int, int]  # the set's, the day's number and the event's


@dataclass(frozen=True)
class Samples:
    """True phasors in per unit, a row for each sample."""

    volts: Complexes  # (samples, buses)
    currents: Complexes  # (samples, branches, 2): from the bus into the from end and the to end
    across_breakers: Complexes  # (samples, branches, 2): the voltage on the line's side, less the bus's

    def then(self, later: "Samples") -> "Samples":
        return Samples(*(np.concatenate([getattr(self, f.name), getattr(later, f.name)]) for f in fields(self)))


def write_samples(path: Path, samples: Samples) -> None:
    np.savez_compressed(path, **{name: values.astype(np.complex64) for name, values in vars(samples).items()})


def write_event(path: Path, truth: Truth, samples: Samples) -> None:
    """The JSON file at `path` appears last and whole, so a folder can be read while it is being made."""
    write_samples(path.with_suffix(".npz"), samples)
    path.with_suffix(".part").write_text(json.dumps(asdict(truth), indent=1))
    path.with_suffix(".part").replace(path)


def stored_events(folder: str | Path) -> list[Path]:
    return sorted(Path(folder).glob("day*/*.json"))


def read_event(path: Path) -> tuple[Truth, Samples]:
    """With the day's lead-in before it."""
    values = json.loads(path.read_text())
    values["opened"] = tuple(Opening(**each) for each in values["opened"])
    values["maintenance"], values["seed"] = tuple(map(tuple, values["maintenance"])), tuple(values["seed"])
    return Truth(**values), _read_samples(path.with_name(LEAD_IN)).then(_read_samples(path.with_suffix(".npz")))


def _read_samples(path: Path) -> Samples:
    with np.load(path) as arrays:
        return Samples(**{name: values.astype(np.complex128) for name, values in arrays.items()})
