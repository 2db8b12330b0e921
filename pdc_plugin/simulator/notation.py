"""Events and PMUs as they are typed: a kind, a place, then settings, as in `trip 17-27 at=4 fault=0.07`."""

import re
from dataclasses import MISSING, Field, fields
from typing import Any, get_args

from detector.grid import Grid
from detector.sensors import CurrentSensor
from pdc_plugin.errors import InputError
from pdc_plugin.mapping.buses import BusFinder
from pdc_plugin.mapping.circuits import CircuitFinder
from pdc_plugin.simulator import events, substations, switching
from pdc_plugin.simulator.data_faults import DataFault, DataFaultKind
from pdc_plugin.simulator.events import BRANCH_FIELDS, BRANCH_LIST_FIELDS, GridEvent, require
from pdc_plugin.simulator.installation import Installation
from pdc_plugin.text import did_you_mean

DEFAULT_ONSET_S = 5.0  # the detector has learned the noise by then
KINDS: dict[str, type[GridEvent | DataFault]] = {
    "trip": events.Trip,
    "line_fault": switching.LineFault,
    "broken": switching.BrokenConductor,
    "open": switching.Open,
    "close": events.Close,
    "bus_fault": substations.BusFault,
    "restore": substations.BusRestoration,
    "split": substations.BusSplit,
    "bypass": substations.Bypass,
    "fault": events.ClearedFault,
    "feeder_fault": events.FeederFault,
    "phase_load": events.PhaseLoad,
    "furnace": events.ArcFurnace,
    "load": events.LoadStep,
    "ramp": events.LoadRamp,
    "generator": events.GeneratorTrip,
    "shunt": events.ShuntSwitch,
    "tap": events.TapStep,
    "oscillation": events.Oscillation,
    **dict.fromkeys(get_args(DataFaultKind), DataFault),
}
_SHORT_NAMES = {"pmu_class": "class", "delay_frames": "delay", "rate_hz": "rate"}


def parse_event(text: str, grid: Grid) -> GridEvent | DataFault:
    """The settings are the fields of the event's class; the `_s` of a time may be left off."""
    first, *words = _words(text) or [""]
    kind = _key(first)
    require(kind in KINDS, f"{first!r} is not a kind of event{did_you_mean(kind, KINDS)}: use {', '.join(KINDS)}")
    given: dict[str, Any] = {"at_s": DEFAULT_ONSET_S} | ({"kind": kind} if KINDS[kind] is DataFault else {})
    return KINDS[kind](**_values(kind, fields(KINDS[kind]), words, grid, given))


def parse_installation(text: str, grid: Grid) -> Installation:
    """A bus, then settings, as in `7 class=M delay=1 line_side=7-8`."""
    return Installation(**_values("a PMU", fields(Installation), _words(text), grid, {}))


def parse_current(text: str, grid: Grid) -> CurrentSensor:
    """`17-27` is the current from bus 17 into that branch."""
    bus, to_bus, circuit = BusFinder(grid).typed_branch(text)
    return CurrentSensor(f"{bus}-{to_bus}/{circuit}", bus, to_bus, circuit)


def parse_branch(text: str, grid: Grid) -> int:
    """`17-27` or `ALDER-BIRCH`, and `17-27/2` for circuit 2."""
    return grid.find_branch(*BusFinder(grid).typed_branch(text))


def parse_bus(text: str, grid: Grid) -> int:
    return int(text) if re.fullmatch(r"\d{1,12}", text) else BusFinder(grid).number(text)


def _words(text: str) -> list[str]:
    """A name with a space in it goes in double quotes."""
    return [word.replace('"', "") for word in re.findall(r'(?:"[^"]*"|,\s+|\S)+', re.sub(r"\s*=\s*", "=", text))]


def _values(
    kind: str, every: tuple[Field[Any], ...], words: list[str], grid: Grid, given: dict[str, Any]
) -> dict[str, Any]:
    """The arguments of a class with these fields: what is `given`, then the place and the settings in `words`."""
    known, values = {field.name: field for field in every}, dict(given)
    if words and "=" not in words[0] and _key(words[0]) not in known:
        place, *words = words
        values |= (
            _equipment(kind, place, grid, "also" in known) if "branch" in known else {"bus": parse_bus(place, grid)}
        )
    settings = {
        _SHORT_NAMES.get(name, name.removesuffix("_s")): field
        for name, field in known.items()
        if name not in ("kind", "branch", "bus")
    }
    for word in words:
        name, _, value = word.partition("=")
        field = settings.get(_key(name).removesuffix("_s"))
        if field is None:
            raise InputError(f"{kind} has no setting {name!r}{did_you_mean(name, settings)}: use {', '.join(settings)}")
        typed = _value(field, name, value, grid)
        values[field.name] = values.get("also", ()) + typed if field.name == "also" else typed
    for name, field in known.items():
        needed = {"branch": "a branch, such as 17-27", "bus": "a bus number"}.get(name, f"{name.removesuffix('_s')}=…")
        require(name in values or field.default is not MISSING, f"{kind} needs {needed}")
    return values


def _equipment(kind: str, text: str, grid: Grid, switched: bool) -> dict[str, Any]:
    """A branch, or a circuit by its name or terminals. Unless it is `switched` whole, that stands for its capacitor."""
    element = CircuitFinder(grid).typed(text)
    require(not element.is_bus, f"{kind} needs a line or a transformer: for a bus, use bus_fault, restore or split")
    if switched:
        return {"branch": element.first, "also": element.branches[1:]}
    return {"branch": max(element.branches, key=lambda branch: bool(grid.branches.is_series_capacitor[branch]))}


def _key(word: str) -> str:
    return word.lower().replace("-", "_")


def _value(field: Field[Any], name: str, text: str, grid: Grid) -> complex | str | tuple[int, ...]:
    if field.name in (*BRANCH_FIELDS, "line_side"):
        return parse_branch(text, grid)
    if field.name in BRANCH_LIST_FIELDS:
        return tuple(parse_branch(each, grid) for each in text.strip(",").split(","))
    if field.name in ("first", "stuck_at"):
        return parse_bus(text, grid)
    if field.name in ("pmu_class", "phases"):
        return text.upper()
    if field.type is int:
        require(re.fullmatch(r"\d{1,12}", text) is not None, f"{name} needs a whole number, not {text!r}")
        return int(text)
    if field.type is bool:
        require(text.lower() in ("", "true", "false"), f"{name} takes no value")
        return text.lower() != "false"
    try:
        if field.type is complex:
            return complex(text)
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise InputError(f"{name} needs a number with a decimal point and no unit, not {text!r}") from None
