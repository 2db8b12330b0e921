"""The units of a PSS/E dynamic data file. A record is `bus 'MODEL' id parameters /`, and may span lines."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from detector.errors import ModelError
from detector.grid.raw.records import MAX_LINE, Record
from detector.grid.wording import listing


class MachineModel(NamedTuple):
    """Where a model has each value. Positions count from 1 after the id, as on PSS/E's data sheets."""

    parameters: range
    inertia: int
    transient: int | None = None
    subtransient: int | None = None


MACHINE_MODELS = {
    "GENCLS": MachineModel(range(2, 3), 1),
    "GENROU": MachineModel(range(14, 15), 5, 9, 11),
    "GENROE": MachineModel(range(14, 15), 5, 9, 11),
    "GENSAL": MachineModel(range(12, 13), 4, 8, 9),
    "GENSAE": MachineModel(range(12, 13), 4, 8, 9),
    "GENTPJ1": MachineModel(range(15, 17), 5, 9, 11),
    "GENTPJU1": MachineModel(range(15, 17), 5, 9, 11),
    "GENQEC": MachineModel(range(16, 22), 6, 10, 12),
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
_NAME = re.compile(r"[A-Z]\w{1,15}", re.ASCII)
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


def parse_dyr(text: str) -> Dynamics:
    units: dict[tuple[int, str], Unit] = {}
    skipped, repeated = Counter[str](), []
    stray_lines: list[int] = []
    for record in _records(text, stray_lines):
        model, first = record.text(1).upper(), 3
        if model == "USRMDL":
            model, first = record.text(3, model).upper(), 4 + USER_MODEL_INTEGERS
        if model in MACHINE_MODELS or _INVERTER.match(model):
            unit = _unit(record, model, record.fields[first:])
            if (unit.bus, unit.unit_id) in units:
                repeated.append(unit.label)
            units[unit.bus, unit.unit_id] = unit
        else:
            skipped[model[:20]] += 1
    if not units and not skipped:
        raise ModelError("not PSS/E dynamic data: it has no record like `101 'GENROU' 1 … /`")
    controls = [model for model, _ in skipped.most_common() if _CONTROL.match(model)]
    notes: dict[str, list[str]] = {
        "skipped exciters, governors, stabilisers and inverter controls:": controls,
        "skipped records of unknown models:": [f"{n} {m}" for m, n in skipped.most_common() if not _CONTROL.match(m)],
        "skipped text that starts no record: line": list(map(str, stray_lines)),
        "the last of several models is used for unit": repeated,
    }
    return Dynamics(list(units.values()), [f"{note} {listing(items)}" for note, items in notes.items() if items])


def _records(text: str, stray_lines: list[int]) -> Iterator[Record]:
    """What follows a `/` on its line is a comment. The numbers of titles and the like are added to `stray_lines`."""
    record: Record | None = None
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_LINE:
            raise ModelError(f"line {number}: longer than the limit of {MAX_LINE} characters")
        tokens = [] if line.lstrip().startswith(_COMMENTS) else _TOKEN.findall(line)
        closed = "/" in tokens
        fields = [token.strip("'\"").strip() for token in (tokens[: tokens.index("/")] if closed else tokens)]
        if record is None and fields:
            if _starts_record(fields) or (len(fields) == 1 and _BUS.fullmatch(fields[0])):
                record = Record(number, [])
            else:
                stray_lines.append(number)
        elif record and _starts_record(fields) and _is_unit(fields[1].upper()):
            raise record.error(f"the record has no closing / before the next one, in line {number}")
        if record:
            record.fields.extend(fields)
            if closed:
                yield record
                record = None
    if record:
        raise record.error("the record has no closing /; the file may be truncated")


def _starts_record(fields: list[str]) -> bool:
    if len(fields) < 2:
        return False
    return _is_unit(fields[1].upper()) or bool(_BUS.fullmatch(fields[0]) and _NAME.fullmatch(fields[1].upper()))


def _is_unit(model: str) -> bool:
    return model in MACHINE_MODELS or model == "USRMDL" or bool(_INVERTER.match(model))


def _unit(record: Record, model: str, cells: list[str]) -> Unit:
    if not _BUS.fullmatch(record.text(0)):
        raise record.error(f"a {model} record should start with a bus number, not {record.text(0)[:30]!r}")
    name = record.line, int(record.text(0)), record.text(2, "1").upper()[:20], model
    if (layout := MACHINE_MODELS.get(model)) is None:
        return Unit(*name)
    if len(cells) not in layout.parameters:
        expected = " to ".join(map(str, sorted({layout.parameters[0], layout.parameters[-1]})))
        raise record.error(
            f"{model} takes {expected} parameters after the id, and this has {len(cells)}; "
            "look for a missing value, a missing / or a decimal comma"
        )
    values = [_number(record, model, cell) for cell in cells]
    inertia_s, transient, subtransient = (
        values[at - 1] if at else math.nan for at in (layout.inertia, layout.transient, layout.subtransient)
    )
    return Unit(*name, math.inf if model == "GENCLS" and inertia_s == 0 else inertia_s, transient, subtransient)


def _number(record: Record, model: str, cell: str) -> float:
    try:
        value = float(cell.upper().replace("D", "E").replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise record.error(f"the parameters of {model} should be numbers, not {cell[:30]!r}")
    return value
