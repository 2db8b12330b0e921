"""The folder of days: the planning case, and a folder for each day with its lead-in and its events."""

import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import numpy as np

from benchmarks.blind_scores import TrueFault
from detector.arrays import Complexes

MODEL, DYNAMICS, CONTINGENCIES, LEAD_IN = "nordic44.m", "nordic44.dyr", "nordic44.con", "lead_in.npz"
FIRST_TAP_BUS = 9001  # the buses from this number on are taps, which have no breakers
NOMINAL_HZ = 50.0
SAMPLE_HZ = 120  # sample k is the mean from k to k + 1 over this, and breakers move between samples
ROUNDING_PU = 1e-9  # less is stored as 0, which packs well


@dataclass(frozen=True)
class Opening:
    """A piece of equipment."""

    branches: tuple[int, ...]  # their positions in the planning case
    from_bus: int  # of the first, as are the next four
    to_bus: int
    circuit: str
    kv: float
    flow_mw: float  # just before the event, whichever way
    opened_s: float  # at the first end
    all_open_s: float
    restored_s: float | None = None  # when both ends were closed again, for good
    bus: int | None = None  # if it is a bus
    open_phases: str | None = None  # if at first only those opened
    metered: bool = False  # a PMU reports the current of one of its branches


@dataclass(frozen=True)
class Truth:
    """Times count from the start of the lead-in."""

    kind: str
    onset_s: float
    opened: tuple[Opening, ...]  # empty if the event is no outage
    details: dict[str, object]  # what was drawn: the place, the size, the kind of reclosing
    maintenance: tuple[tuple[int, int, str], ...]  # the buses and the circuit of each line that was out before
    seed: tuple[int, int, int]  # the set's, the day's number and the event's
    fault: TrueFault | None


@dataclass(frozen=True)
class Samples:
    """True phasors in per unit, a row for each sample. The last axis has the zero, positive and negative sequence."""

    volts: Complexes  # (samples, buses, 3)
    currents: Complexes  # (samples, branches, 2, 3): from the bus into the from end and the to end
    across_breakers: Complexes  # (samples, branches, 2, 3): the voltage on the line's side, less the bus's

    def then(self, later: "Samples") -> "Samples":
        return Samples(*(np.concatenate([getattr(self, f.name), getattr(later, f.name)]) for f in fields(self)))


def write_samples(path: Path, samples: Samples) -> None:
    rounded = {name: np.where(abs(values) < ROUNDING_PU, 0, values) for name, values in vars(samples).items()}
    np.savez_compressed(path, **{name: values.astype(np.complex64) for name, values in rounded.items()})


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
    values["opened"] = tuple(Opening(**each | {"branches": tuple(each["branches"])}) for each in values["opened"])
    values["fault"] = values["fault"] and TrueFault(**values["fault"])
    values["maintenance"], values["seed"] = tuple(map(tuple, values["maintenance"])), tuple(values["seed"])
    return Truth(**values), _read_samples(path.with_name(LEAD_IN)).then(_read_samples(path.with_suffix(".npz")))


def _read_samples(path: Path) -> Samples:
    with np.load(path) as arrays:
        return Samples(**{name: values.astype(np.complex128) for name, values in arrays.items()})
