"""Recognising the three phases of one quantity from their channel names."""

import re
from collections.abc import Sequence

# Each convention's letters, in the order of the positive sequence.
CONVENTIONS = ("ABC", "RST", "RYB")
_PHASE = re.compile(
    r"(?<![A-Z])(?:[VIU]|PH|PHASE)[ _.-]?(?P<after>[ABC])(?![A-Z])"  # V A, I_B, PHASE C
    r"|(?<![A-Z])[VIU](?P<sel>[ABC])(?=[A-Z]?(?:PM)?(?![A-Z]))"  # VAN, IBW, VALPM
    r"|(?<![A-Z])(?P<before>[ABC])[ _-]?(?:P[VI]|PH|PHASE)(?![A-Z])"  # APV as openPDC has it, B PHASE
    r"|(?<![A-Z])[VIU][ _]?L(?P<numbered>[123])(?!\d)"  # UL1
    r"|(?<![A-Z])[VIU](?P<other>[RSTY])N?(?![A-Z])"  # VR, UT
)


def split_phase(channel: str) -> tuple[str, str] | None:
    """The name with `*` for its phase letter, and that letter: `LINE 4 VB` gives (`LINE 4 V*`, `B`)."""
    name = channel.upper()
    found = list(_PHASE.finditer(name))
    if not found:
        return None
    start, end = found[-1].span(found[-1].lastgroup or 0)
    return f"{name[:start]}*{name[end:]}", name[start].translate(str.maketrans("123", "ABC"))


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
        if len(parts) == 3 and separator == "|":
            return tuple(parts)
    return (cell,)
