"""What a column holds, from its name: `BUS 4:V1:Magnitude (kV)`, `VoltageAng`, `NW_BUS.VPM`, `SHELBY-PA1`."""

import re
from dataclasses import dataclass, replace
from typing import Literal

Part = Literal["magnitude", "angle", "real", "imaginary", "frequency", "rocof", "stat"]
_WORDS: dict[Part, str] = {
    "magnitude": "magnitude mag magn amplitude rms abs modulus",
    "angle": "angle ang phaseangle phi theta",
    "real": "real re",
    "imaginary": "imaginary imag",
    "frequency": "frequency freq fq f",
    "rocof": "rocof dfdt df dfreq",
    "stat": "stat status flags sf",
}
_PARTS = {word: part for part, words in _WORDS.items() for word in words.split()}
UNITS = {
    "v": "V", "volt": "V", "volts": "V", "kv": "kV", "pu": "pu", "p.u.": "pu",
    "a": "A", "amp": "A", "amps": "A", "ka": "kA",
    "deg": "deg", "degs": "deg", "degree": "deg", "degrees": "deg", "°": "deg",
    "rad": "rad", "radian": "rad", "radians": "rad", "hz": "Hz", "hz/s": "Hz/s",
}  # fmt: skip
_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]{1,12})[)\]]\s*$")
_TRAILING = re.compile(r"[ _.:-]+(kv|volts?|ka|amps?|deg(?:rees?)?|rad(?:ians?)?|pu|hz)$", re.IGNORECASE)
_BETWEEN = re.compile(r"(?<=V)[ _,]?(?:L-?[LNG]|rms)(?=[)\]]?$)")  # as in `kV L-L`, which changes no ratio
_TOKEN = re.compile(r"[^\W_]+")
_JOINED = re.compile(r"(.+?)(magnitude|mag|angle|ang|real|imag)", re.IGNORECASE)  # VoltageMag
_SHORT = re.compile(r"([VIU][\dABC]?)P?H?([MA])", re.IGNORECASE)  # VM, VPA, I1M, VPHM
_NUMBERED = re.compile(r"P([MA])(\d+)")  # openPDC's point tags
_CHANNEL = re.compile(r"(.*?)[ _-]+((?:[VIU](?:[\dABCP+]\w*)?|voltage|current)(?:[ _-]\D.*)?)", re.IGNORECASE)
_CURRENT = re.compile(r"(?<![A-Z])(?:I(?:[\dABCP+]\w*)?|CURRENT|[+]SI|[ABC]PI)(?![A-Z])", re.IGNORECASE)
# openPDC: perhaps a point id; company, device and a phasor's label; then the vendor's three letters, and the kind.
_POINT_TAG = re.compile(r"(?:\[[\w:]+\] *)?([^:]+):([A-Z]{3})(VH|IH|DF|[VIFS])")
_TAG_KINDS: dict[str, Part] = {
    "V": "magnitude", "I": "magnitude", "VH": "angle", "IH": "angle", "F": "frequency", "DF": "rocof", "S": "stat",
}  # fmt: skip
_TESTER = re.compile(r"(.+) ((?:Voltage|Current)\d+) (Angle|Magnitude)\b(.*)")  # PMU Connection Tester
_SUFFIXED = re.compile(r"(?:(.+?)[ _.:]+)?([vi][abcp]?\d{0,2})_([ma])")  # va1_m, ip_a
_EDGES = " _.:/|-"


@dataclass(frozen=True)
class Signal:
    part: Part
    station: str = ""
    channel: str = ""  # empty for what belongs to the station as a whole
    unit: str | None = None
    idcode: int | None = None
    current: bool | None = None  # where the name says outright whether its phasor is one

    @property
    def is_current(self) -> bool:
        if self.current is not None:
            return self.current
        return self.unit in ("A", "kA") or (self.unit not in ("V", "kV") and bool(_CURRENT.search(self.channel)))


def parse_signal(name: str, kind: str = "", unit: str = "") -> Signal | None:
    """`kind` and `unit` are from the rows under the name, where an export has them. None for other quantities."""
    if known_form := _from_exporter(name.strip()):
        return replace(known_form, unit=UNITS.get(unit.strip("()[] ").lower(), known_form.unit))
    name = re.sub(r"df/dt", "dfdt", re.sub(r"phase[ _]angle", "angle", name.strip(), flags=re.I), flags=re.I)
    name = _BETWEEN.sub("", re.sub(r"^\[\d+\] *", "", name))
    for pattern in (_BRACKETED, _TRAILING):
        if (found := pattern.search(name)) and (found[1].lower() in UNITS or pattern is _TRAILING):
            name, unit = name[: found.start()], unit or found[1]
    known = UNITS.get(unit.strip("()[] ").lower())
    by_kind, by_name = _from_name(kind), _from_name(name)
    signal = by_name
    if by_kind and (by_name is None or by_name.part != by_kind.part):
        signal = replace(by_kind, station=name)
    if signal is None and known in ("V", "kV", "A", "kA", "pu", "deg", "rad"):
        signal = _phasor("angle" if known in ("deg", "rad") else "magnitude", name)
    return signal and replace(signal, unit=known)


def _from_exporter(name: str) -> Signal | None:
    """The forms of particular programs, which say more than their words do."""
    if found := _TESTER.fullmatch(name):
        return _typed(_PARTS[found[3].lower()], found[1], found[4].strip() or found[2], found[2].startswith("Current"))
    if found := _SUFFIXED.fullmatch(name):
        part: Part = "magnitude" if found[3] == "m" else "angle"
        return Signal(part, found[1] or "", found[2], current=found[2][0] == "i")
    if not (found := _POINT_TAG.fullmatch(name)) or (found[2] + found[3]).lower() in _PARTS | UNITS:
        return None
    if (part := _TAG_KINDS[found[3]]) not in ("magnitude", "angle"):
        return Signal(part, found[1])
    device, _, label = found[1].rpartition("-") if "-" in found[1] else (found[1], "", found[3][0])
    return _typed(
        part, device, _NUMBERED.sub(r"P\2", label) if _NUMBERED.fullmatch(label) else label, found[3][0] == "I"
    )


def _typed(part: Part, station: str, channel: str, current: bool) -> Signal:
    return Signal(part, station, channel, "deg" if part == "angle" else "A" if current else "V", current=current)


def _from_name(name: str) -> Signal | None:
    tokens = list(_TOKEN.finditer(name))
    for token in reversed(tokens):
        before, word, after = name[: token.start()].strip(_EDGES), token[0], name[token.end() :].strip(_EDGES)
        rest = f"{before} {after}".strip()
        part = _PARTS.get(word.lower()) or ("angle" if word.lower() == "phase" and not after else None)
        if part in ("frequency", "rocof", "stat"):
            if len(word) > 2 or not after or word in ("FQ", "DF", "SF"):
                return Signal(part, before or after)
        elif part:
            return _phasor(part, rest)
        elif numbered := _NUMBERED.fullmatch(word):
            return Signal("magnitude" if numbered[1] == "M" else "angle", before, f"P{numbered[2]}")
        elif (joined := _JOINED.fullmatch(word)) and (not after or not before):
            part = _PARTS[joined[2].lower()]
            return Signal(part, after, joined[1]) if after else _phasor(part, name[: token.start()] + joined[1])
        elif short := _SHORT.fullmatch(word):
            return Signal("magnitude" if short[2].upper() == "M" else "angle", rest, short[1].upper())
    return None


def _phasor(part: Part, stem: str) -> Signal:
    if split := re.fullmatch(r"(.*)[:|/](.+)", stem) or re.fullmatch(r"(.*)\.(\D.*)", stem) or _CHANNEL.fullmatch(stem):
        return Signal(part, split[1].strip(), split[2].strip())
    if _CHANNEL.fullmatch(f" {stem}"):
        return Signal(part, "", stem)
    return Signal(part, stem, "V")
