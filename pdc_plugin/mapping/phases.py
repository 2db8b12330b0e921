"""Recognising the three phases of one quantity, or its sequences, from their channel names."""

import re
from collections.abc import Sequence

from pdc_plugin.errors import InputError

# Each convention's letters, in the order of the positive sequence.
CONVENTIONS = ("ABC", "RST", "RYB")
_PHASE = re.compile(
    r"(?<![A-Z])(?:[VIU]|PH|PHASE)[ _.-]?(?P<after>[ABC])(?![A-Z])"  # V A, I_B, PHASE C
    r"|(?<![A-Z])[VIU](?P<sel>[ABC])(?=[A-Z]?(?:PM)?(?![A-Z]))"  # VAN, IBW, VALPM
    r"|(?<![A-Z])(?P<before>[ABC])[ _-]?(?:P[VI]|PH|PHASE)(?![A-Z])"  # APV as openPDC has it, B PHASE
    r"|(?<![A-Z])[VIU][ _]?L(?P<numbered>[123])(?!\d)"  # UL1
    r"|(?<![A-Z])[VIU](?P<other>[RSTY])N?(?![A-Z])"  # VR, UT
)
_SEQUENCE = re.compile(
    r"(?<![A-Z])[VIU]?[ _.]?(?P<word>POS(?:ITIVE)?|NEG(?:ATIVE)?|ZERO?)(?=SEQ|[^A-Z]|$)"  # VPOS, NEG SEQ
    r"|(?P<openpdc>[-+0])S[VI](?![A-Z])"  # -SV
    r"|(?<![A-Z])[VIU] ?(?P<symbol>[012](?!\d)|P(?![A-Z])|\+|-(?!\w))"  # V2, I1 ELM, V1YPM, V+
    r"| (?P<last>[-+0])$"  # as a COMTRADE file's phase follows a shared name
)
_COMPONENT_OF = dict.fromkeys("P1+", "positive") | dict.fromkeys("N2-", "negative") | dict.fromkeys("Z0", "zero")
_KEY = re.compile(r"(?:^|[|;, ]) *(pos|positive|neg|negative|zero) *=", re.IGNORECASE)
_HOW = "write sequences as `pos=V1|neg=V2|zero=V0`, where the zero sequence may be left out"


def split_phase(channel: str) -> tuple[str, str] | None:
    """The name with `*` for its phase letter, and that letter: `LINE 4 VB` gives (`LINE 4 V*`, `B`)."""
    name = channel.upper()
    found = list(_PHASE.finditer(name))
    if not found:
        return None
    letter = found[-1][found[-1].lastgroup or 0]
    twice = len(found) > 1 and found[-1]["before"] == found[-2][found[-2].lastgroup or 0]  # openPDC writes `VB BPV`
    return _starred(name, found[-1 - twice :]), letter.translate(str.maketrans("123", "ABC"))


def split_sequence(channel: str, numbered: bool = True) -> tuple[str, str | None]:
    """The name with `*` for its sequence, and that sequence: `LINE 4 V2` gives (`LINE 4 V*`, `negative`).

    Unless the sequences are `numbered`, `V2` and `V0` name none. openPDC adds `+SV` to a label by default.
    """
    name = channel.upper()
    found = [each for each in _SEQUENCE.finditer(name) if numbered or each["symbol"] not in ("0", "2")]
    components = [_COMPONENT_OF[each[each.lastgroup or 0][0]] for each in found]
    others = [each for each in components if each != "positive"]
    return _starred(name, found), (others or components)[-1] if found else None


def _starred(name: str, found: Sequence[re.Match[str]]) -> str:
    for each in reversed(found):
        start, end = each.span(each.lastgroup or 0)
        name = f"{name[:start]}*{name[end:]}"
    return name


def phase_order(letters: Sequence[str]) -> list[int] | None:
    """Where phases A, B and C are in `letters`, if those are exactly one convention's three."""
    for convention in CONVENTIONS:
        if sorted(letters) == sorted(convention):
            return [letters.index(letter) for letter in convention]
    return None


def phase_sets(channels: Sequence[str]) -> list[list[int]]:
    """The positions of phases A, B and C of each complete set among `channels`."""
    families: dict[str, list[tuple[int, str]]] = {}
    for at, channel in enumerate(channels):
        if split := split_phase(channel):
            families.setdefault(split[0], []).append((at, split[1]))
    orders = ((family, phase_order([letter for _, letter in family])) for family in families.values())
    return [[family[index][0] for index in order] for family, order in orders if order]


def channels_in(cell: str) -> tuple[str, ...]:
    """The one channel that a cell names, or its three phases: `VA VB VC`, or any three names with `|` between."""
    for separator in "|;,+/ ":
        parts = [part.strip() for part in cell.split(separator) if part.strip()]
        if len(parts) == 3 and (sets := phase_sets(parts)):
            return tuple(parts[at] for at in sets[0])
        if separator == "|" and _are_sequences(parts):
            raise InputError(f"{cell!r} seems to name sequences, and names between bars are phases: {_HOW}")
        if len(parts) == 3 and separator == "|":
            return tuple(parts)
    return (cell,)


def _are_sequences(names: Sequence[str]) -> bool:
    components = sorted(split_sequence(name)[1] or "" for name in names)
    return components in (["negative", "positive"], ["negative", "positive", "zero"])


def sequences_in(cell: str) -> tuple[str, str | None, str | None] | None:
    """The positive, negative and zero sequence of a cell such as `pos=V1|neg=V2`. None if it is not of that form."""
    before, *parts = _KEY.split(cell)
    if not parts:
        return None
    names = {
        _COMPONENT_OF[key[0].upper()]: name.strip("|;, ") for key, name in zip(parts[::2], parts[1::2], strict=True)
    }
    if before.strip() or 2 * len(names) < len(parts) or any(not name or "|" in name for name in names.values()):
        raise InputError(f"{cell!r} does not give each sequence one channel: {_HOW}")
    if "positive" not in names or ("zero" in names and "negative" not in names):
        raise InputError(f"{cell!r} has no {'negative' if 'positive' in names else 'positive'} sequence: {_HOW}")
    return names["positive"], names.get("negative"), names.get("zero")


def sequences_cell(positive: str, negative: str | None, zero: str | None) -> str:
    """The inverse of `sequences_in`. A zero sequence is of no use without the negative one."""
    if negative is None:
        return positive
    return f"pos={positive}|neg={negative}" + (f"|zero={zero}" if zero else "")
