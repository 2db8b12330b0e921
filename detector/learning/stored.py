"""What has been learned, as JSON. docs/learning.md describes it. A state that is read back is the same state."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np

from detector.errors import ModelError
from detector.grid.corrections import Quantity
from detector.grid.identity import Identity
from detector.learning.learned import Ambient, Estimate, Learned
from detector.learning.subjects import (
    EVIDENCE,
    LINE_SIDE,
    Bus,
    Channel,
    Everything,
    Key,
    LineSide,
    Machines,
    Rival,
    Subject,
    belongs,
)

FORMAT, VERSION = "pdc-plugin learned", 1
LARGEST = 100.0  # of any estimate, sigma or log-likelihood ratio. A current in amperes for kiloamperes is not learned
Json = Mapping[str, Any]


def to_json(learned: Learned) -> dict[str, Any]:
    """For `json.dumps`."""
    entries: dict[Subject, dict[str, Any]] = {}
    for (quantity, subject), estimate in learned.estimates.items():
        entries.setdefault(subject, _subject_json(subject))[str(quantity)] = _estimate_json(estimate)
    for (quantity, subject), ratio in learned.evidence.items():
        entries.setdefault(subject, _subject_json(subject))[str(quantity)] = {"evidence": ratio}
    return {
        "format": FORMAT,
        "version": VERSION,
        "time": datetime.fromtimestamp(learned.time_s, UTC).isoformat().replace("+00:00", "Z"),
        "events": learned.events,
        "equipment": sorted(entries.values(), key=lambda entry: next(iter(entry))),
        "ambient": [
            {
                "seconds": each.seconds,
                "channels": list(map(_channel_json, each.channels)),
                "directions": np.ascontiguousarray(each.directions).view(np.float64).tolist(),
            }
            for each in learned.ambient
        ],
    }


def from_json(values: object) -> Learned:
    """Raises `ModelError`, which says what is wrong and where."""
    if not isinstance(values, Mapping) or values.get("format") != FORMAT:
        raise ModelError("it is not a file that `pdc-plugin learn` wrote")
    if values.get("version") != VERSION:
        raise ModelError(f"it has version {values.get('version')!r}, and this release reads {VERSION}: upgrade")
    estimates: dict[Key, Estimate] = {}
    evidence: dict[Key, float] = {}
    place = "its heading"
    try:
        time, events = datetime.fromisoformat(values["time"]), int(values["events"])
        equipment, areas, ambient = list(values["equipment"]), list(values["ambient"]), []
        for number, entry in enumerate(equipment, 1):
            place = f"entry {number} of its equipment"
            subject, rest = _subject(entry)
            for name, known in rest.items():
                key = _key(name, subject)
                if name in EVIDENCE:
                    evidence[key] = _number(known["evidence"])
                else:
                    estimates[key] = _estimate(known)
        for number, entry in enumerate(areas, 1):
            place = f"entry {number} of its ambient motion"
            ambient.append(_ambient(entry))
        time_s = time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    except KeyError as error:
        raise ModelError(f"it is damaged: {place} lacks {error}") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise ModelError(f"it is damaged in {place}: {error}") from None
    return Learned(time_s, events, estimates, evidence, tuple(ambient))


def _subject_json(subject: Subject) -> dict[str, Any]:
    match subject:
        case Bus():
            return {"bus": _bus_json(subject)}
        case Identity():
            return {"branch": subject.to_json()}
        case Channel():
            return {"channel": _channel_json(subject)}
        case LineSide():
            return {"voltage_on_line": {"channel": _channel_json(subject.voltage), "branch": subject.branch.to_json()}}
        case Everything():
            return {"everywhere": _machines_json(subject.machines)}


def _subject(entry: Json) -> tuple[Subject, dict[str, Any]]:
    """And the entry's other members."""
    rest = dict(entry)
    if "bus" in rest:
        return _bus(rest.pop("bus")), rest
    if "branch" in rest:
        return _branch(rest.pop("branch")), rest
    if "channel" in rest:
        return _channel(rest.pop("channel")), rest
    if "everywhere" in rest:
        return Everything(_machines(rest.pop("everywhere"))), rest
    if "voltage_on_line" in rest:
        both = rest.pop("voltage_on_line")
        return LineSide(_channel(both["channel"]), _branch(both["branch"])), rest
    raise ValueError("it names no bus, branch or channel")


def _key(name: str, subject: Subject) -> Key:
    if name not in (*Quantity, LINE_SIDE) or not belongs(name, subject):
        raise ValueError(f"nothing called {name!r} is learned of such equipment")
    return Key(name if name == LINE_SIDE else Quantity(name), subject)


def _branch(values: Json) -> Identity:
    identity = Identity.from_json(values)
    if len(identity.numbers) not in (2, 3) or len(identity.names) != len(identity.numbers):
        raise ValueError("a branch has two or three buses, each with a number and a name")
    _number(identity.impedance_pu, 0, math.inf)
    return identity


def _bus_json(bus: Bus) -> dict[str, Any]:
    return {"number": bus.number, "name": bus.name, "impedances_pu": list(bus.impedances_pu)} | _machines_json(
        bus.machines
    )


def _bus(values: Json) -> Bus:
    return Bus(
        int(values["number"]), str(values["name"]), tuple(map(float, values["impedances_pu"])), _machines(values)
    )


def _machines_json(machines: Machines | None) -> dict[str, Any]:
    return {} if machines is None else {"machines": machines._asdict()}


def _machines(values: Json) -> Machines | None:
    return Machines(*(float(values["machines"][name]) for name in Machines._fields)) if "machines" in values else None


def _channel_json(channel: Channel) -> dict[str, Any]:
    return {"name": channel.name, "is_current": channel.is_current, "bus": _bus_json(channel.bus)}


def _channel(values: Json) -> Channel:
    return Channel(str(values["name"]), _bus(values["bus"]), bool(values["is_current"]))


def _estimate_json(estimate: Estimate) -> dict[str, Any]:
    rivals = [
        _subject_json(key.subject) | {"quantity": str(key.quantity), "probability": share}
        for key, share in estimate.rivals
    ]
    optional = {"scatter": estimate.scatter, "gross": estimate.gross, "rivals": rivals}
    return {"value": estimate.value, "sigma": estimate.sigma} | {name: each for name, each in optional.items() if each}


def _estimate(values: Json) -> Estimate:
    rivals = []
    for subject, rest in map(_subject, values.get("rivals", ())):
        name = rest["quantity"]
        key = Key(Rival(name), subject) if name in tuple(Rival) else _key(name, subject)
        rivals.append((key, _number(rest["probability"], 0, 1)))
    scatter, gross = _number(values.get("scatter", 0), 0), _number(values.get("gross", 0), 0, 1)
    return Estimate(_number(values["value"]), _number(values["sigma"], 0), scatter, gross, tuple(rivals))


def _ambient(values: Json) -> Ambient:
    channels, parts = tuple(map(_channel, values["channels"])), np.array(values["directions"], np.float64)
    if not channels or parts.ndim != 2 or parts.shape[1] != 2 * len(channels) or not (np.abs(parts) <= LARGEST).all():
        raise ValueError("each direction needs two small numbers for each channel")
    return Ambient(channels, parts.view(np.complex128), _number(values["seconds"], 0, math.inf))


def _number(value: object, least: float = -LARGEST, most: float = LARGEST) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float)
        or not (least <= value <= most and value < math.inf)
    ):
        raise ValueError(f"{value!r} is not a number from {least:g} to {most:g}")
    return float(value)
