"""The units of a PSS/E dynamic data file. A record is `bus 'MODEL' id parameters /`, and may span lines."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from detector.errors import ModelError, listing
from detector.grid.raw.records import MAX_LINE, Record


class MachineModel(NamedTuple):
    """Where a model has each value. Positions count from 1 after the id and any flag, as on PSS/E's data sheets."""

    parameters: range
    inertia: int
    transient: int | None = None
    subtransient: int | None = None
    flags: tuple[int, ...] = (0,)  # how many stand before the parameters, in each order that is written
    whole_counts: tuple[int, ...] = ()  # of all the values, in each of those orders


# PSS/E puts the saturation flag before T'do. PSLF starts with T'do, and has Ra, Rcomp, Xcomp, Kw and the flag last.
_GENQEC = MachineModel(range(15, 21), 5, 9, 11, flags=(1, 0), whole_counts=(17, 20))
MACHINE_MODELS = {
    "GENCLS": MachineModel(range(2, 3), 1),
    "GENROU": MachineModel(range(14, 15), 5, 9, 11),
    "GENROE": MachineModel(range(14, 15), 5, 9, 11),
    "GENSAL": MachineModel(range(12, 13), 4, 8, 9),
    "GENSAE": MachineModel(range(12, 13), 4, 8, 9),
    "GENTPJ1": MachineModel(range(15, 17), 5, 9, 11),
    "GENTPJU1": MachineModel(range(15, 17), 5, 9, 11),
    "GENQEC": _GENQEC,
    "GENQECU": _GENQEC,
    "GENQEJU": _GENQEC,
}
USER_MODEL_INTEGERS = 6  # IC, IT, NI, NC, NS and NV stand between a user model's name and its parameters
_INVERTER = re.compile(r"REGC|REGFM|WT[1-4]G|GEWTG|PVGU|PVDG|DER_?A|CBEST")
_CONTROL = re.compile(
    r"ES[ADSU]|EX|SEXS|SCRX|IEE|IE[ET]|[AD]C\d|ST\d|URST|REX|BBSEX|MAXEX|MNLEX|[OU]EL|COMP"  # exciters and limiters
    r"|TGOV|GAST|GGOV|HYG|WSIEG|WSHY|WEHGOV|WESGOV|WPIDHY|PIDGOV|DEGOV|CRCMGV|URGS|LCFB"  # governors
    r"|PSS|STAB|PTIST|OSTB"  # stabilisers
    r"|REEC|REPC|WT\d+[AEPT]|WT[ADPT]|PVEU|GEWT"  # the controls and mechanics of wind and solar plants
)
_TOKEN = re.compile(r"""'[^']*+'|"[^"]*+"|[^\s,'"/]++|/""")
_BUS = re.compile(r"[0-9]{1,12}")
_NAME = re.compile(r"[A-Z]\w{2,15}", re.ASCII)  # longer than an id
_FRACTION = re.compile(r",[0-9]++(?!\.)")  # what may follow a whole number that was typed with a decimal comma
_COMMENTS = ("@!", "#")


@dataclass(frozen=True)
class Unit:
    """A machine or an inverter. Values are on its own MVA base, and NaN where its model has none."""

    line: int
    bus: int
    unit_id: str
    model: str
    inertia_s: float = math.nan
    transient_pu: float = math.nan
    subtransient_pu: float = math.nan

    @property
    def is_inverter(self) -> bool:
        return self.model not in MACHINE_MODELS

    @property
    def label(self) -> str:
        return f"{self.bus} {self.unit_id!r} (line {self.line})"


@dataclass
class Dynamics:
    units: list[Unit] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Field(NamedTuple):
    text: str
    line: int
    starts_line: bool
    before_fraction: bool


@dataclass(frozen=True)
class _Record(Record):
    closed: bool = True
    before_fractions: tuple[int, ...] = ()  # the fields that may be the first half of a number with a decimal comma


def parse_dyr(text: str) -> Dynamics:
    units: dict[tuple[int, str], Unit] = {}
    skipped, repeated = Counter[str](), []
    stray_lines: list[int] = []
    unclosed: list[str] = []
    overlong: list[str] = []
    for record in _records(text, stray_lines):
        if not record.closed:
            unclosed.append(str(record.line))
        model, first = record.text(1).upper(), 3
        if model == "USRMDL":
            model, first = record.text(3, model).upper(), 4 + USER_MODEL_INTEGERS
        if model in MACHINE_MODELS or _INVERTER.match(model):
            unit = _unit(record, model, first, overlong)
            if (unit.bus, unit.unit_id) in units:
                repeated.append(unit.label)
            units[unit.bus, unit.unit_id] = unit
        else:
            skipped[model[:20]] += 1
    if not units and skipped.total() == len(unclosed):
        raise ModelError("not PSS/E dynamic data: it has no record like `101 'GENROU' 1 … /`")
    controls = [model for model, _ in skipped.most_common() if _CONTROL.match(model)]
    notes: dict[str, list[str]] = {
        "skipped exciters, governors, stabilisers and inverter controls:": controls,
        "skipped records of unknown models:": [f"{n} {m}" for m, n in skipped.most_common() if not _CONTROL.match(m)],
        "skipped text that starts no record: line": list(map(str, stray_lines)),
        "a record has no closing /, so check that the file is whole: line": unclosed,
        "ignored extra values after the parameters of unit": overlong,
        "the last of several models is used for unit": repeated,
    }
    return Dynamics(list(units.values()), [f"{note} {listing(items)}" for note, items in notes.items() if items])


def _records(text: str, stray_lines: list[int]) -> Iterator[_Record]:
    """What follows a `/` on its line is a comment. The numbers of titles and the like are added to `stray_lines`."""
    pending: list[_Field] = []
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_LINE:
            raise ModelError(f"line {number}: longer than the limit of {MAX_LINE} characters")
        fields, closed = _fields(line, number)
        opening = [each.text for each in fields[:2]]
        if fields and not (pending or _starts_record(opening) or (len(fields) == 1 and _BUS.fullmatch(opening[0]))):
            stray_lines.append(number)
            continue
        for each in fields:
            if each.text[:1].isalpha() and _names_next_record(pending, each.text.upper()):
                yield _record(pending[:-1], closed=False)
                del pending[:-1]
            pending.append(each)
        if closed and pending:
            yield _record(pending, closed=True)
            pending = []
    if pending:
        yield _record(pending, closed=False)


def _fields(line: str, number: int) -> tuple[list[_Field], bool]:
    """Those before any `/`, and whether there is one."""
    fields: list[_Field] = []
    for token in () if line.lstrip().startswith(_COMMENTS) else _TOKEN.finditer(line):
        if (text := token[0]) == "/":
            return fields, True
        before_fraction = text.isdecimal() and bool(_FRACTION.match(line, token.end()))
        fields.append(_Field(text.strip("'\"").strip(), number, not fields, before_fraction))
    return fields, False


def _names_next_record(pending: list[_Field], name: str) -> bool:
    """Whether `name` is the model of a new record, whose bus is the last of `pending`, though no `/` came before it."""
    if len(pending) < 4:  # in a user model's record, its name follows its id
        return False
    bus = pending[-1]
    if bus.starts_line:
        return _starts_record([bus.text, name])
    return bool(_BUS.fullmatch(bus.text) and _NAME.fullmatch(name) and (_is_unit(name) or _CONTROL.match(name)))


def _record(fields: list[_Field], closed: bool) -> _Record:
    before_fractions = tuple(at for at, each in enumerate(fields) if each.before_fraction)
    return _Record(fields[0].line, [each.text for each in fields], closed=closed, before_fractions=before_fractions)


def _starts_record(fields: list[str]) -> bool:
    if len(fields) < 2:
        return False
    return _is_unit(fields[1].upper()) or bool(_BUS.fullmatch(fields[0]) and _NAME.fullmatch(fields[1].upper()))


def _is_unit(model: str) -> bool:
    return model in MACHINE_MODELS or model == "USRMDL" or bool(_INVERTER.match(model))


def _unit(record: _Record, model: str, first: int, overlong: list[str]) -> Unit:
    """Its parameters start at the field `first`. If it has too many, it is added to `overlong`."""
    if not _BUS.fullmatch(record.text(0)):
        raise record.error(f"a {model} record should start with a bus number, not {record.text(0)[:30]!r}")
    name = record.line, int(record.text(0)), record.text(2, "1").upper()[:20], model
    if (layout := MACHINE_MODELS.get(model)) is None:
        return Unit(*name)
    values = _parameters(record, model, first)
    inertia_s, transient, subtransient = (
        values[at - 1] if at else math.nan for at in (layout.inertia, layout.transient, layout.subtransient)
    )
    unit = Unit(*name, math.inf if model == "GENCLS" and inertia_s == 0 else inertia_s, transient, subtransient)
    if len(values) not in layout.parameters:
        overlong.append(unit.label)
    return unit


def _parameters(record: _Record, model: str, first: int) -> list[float]:
    """Without any flag. Where their count leaves their places in doubt, the values must settle it."""
    layout = MACHINE_MODELS[model]
    values = [_number(record, model, cell) for cell in record.fields[first:]]
    fewest, most = layout.parameters[0], layout.parameters[-1]
    if layout.flags == (0,) and len(values) in layout.parameters:
        return values
    orders = [values[flags:] for flags in layout.flags if len(values) - flags >= fewest]
    fitting = [each for each in orders if _is_in_order(each, layout)]
    used = range(first, first + (layout.subtransient or layout.inertia))
    may_be_split = len(values) not in layout.whole_counts and any(at in used for at in record.before_fractions)
    if len(fitting) == 1 and not may_be_split:
        return fitting[0]
    if len(values) in layout.parameters:
        raise record.error(
            f"the values of {model} fit neither PSS/E's order, which starts with the saturation flag, nor PSLF's, "
            "which starts with T'do; look for a missing value or a decimal comma"
        )
    expected = f"{fewest} to {most}" if fewest < most else most
    causes = "a missing or stray value, or a decimal comma" if record.closed else "the rest: the file may be truncated"
    raise record.error(
        f"{model} takes {expected} parameters after the id, and this has {len(values)}; look for {causes}"
    )


def _is_in_order(values: list[float], layout: MachineModel) -> bool:
    """T'do > T''do, H > T''qo and Xd ≥ X'd ≥ X''d hold for any machine, and not for values read one place off."""
    if layout.transient is None or layout.subtransient is None:
        return True
    open_circuit_s, subtransient_s = values[:2]
    q_subtransient_s, inertia_s, _, synchronous_pu = values[layout.inertia - 2 : layout.inertia + 2]
    reactances_fall = synchronous_pu >= values[layout.transient - 1] >= values[layout.subtransient - 1] > 0
    return open_circuit_s > subtransient_s and inertia_s > q_subtransient_s and reactances_fall


def _number(record: Record, model: str, cell: str) -> float:
    try:
        value = float(cell.upper().replace("D", "E").replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise record.error(f"the parameters of {model} should be numbers, not {cell[:30]!r}")
    return value
