"""The ways in which people, and our own events, write a line by its buses."""

import re
from collections.abc import Iterator
from typing import NamedTuple

MAX_TYPED = 200  # characters in a line's name
_DASH = re.compile("[-–—]| to ", re.IGNORECASE)
_CIRCUIT = re.compile(r"(.+?)(?:/| *#| (?:circuit|ckt|no)[. ]+)(\S+)", re.IGNORECASE)
_LEVEL = re.compile(r"[ ,(]*\b(\d{2,4}) ?kV\)?", re.IGNORECASE | re.ASCII)
_KIND = re.compile(r"^ *(?:line|transformer|xfmr) +| +(?:line|transformer|xfmr) *$", re.IGNORECASE)
_RATIO = re.compile(r"(.+?) (\d{1,4}(?:\.\d{1,2})?)/(\d{1,4}(?:\.\d{1,2})?) ?(?:kV)?(?: *#(\S+))?", re.IGNORECASE)
_LABEL = re.compile(
    r"(?P<buses>\d+(?:-\d+)+)(?: via (?P<via>\d+(?:/\d+)*))?(?: circuit (?P<circuit>\S+))?"
    r"(?P<names> \(.*\))?(?P<winding>, winding at \d+)?",
    re.ASCII | re.IGNORECASE,
)


class Spelling(NamedTuple):
    buses: tuple[int | str, ...]  # two or more, each a number or a name
    circuit: str | None = None
    kv: str = ""
    via: tuple[int, ...] = ()  # buses along the way

    def __str__(self) -> str:
        via = f" via {'/'.join(map(str, self.via))}" if self.via else ""
        return "-".join(str(bus).strip() for bus in self.buses) + via


def spellings(text: str, circuit: str | None = None, kv: str = "") -> Iterator[Spelling]:
    """Each way to read it, the likeliest first. A name may hold a dash or a slash of its own."""
    bare = without_kind(text)
    if found := _LABEL.fullmatch(bare):
        buses = tuple(map(int, found["buses"].split("-")))
        unsaid = "1" if found["names"] else None  # a label leaves circuit 1 out
        via = tuple(map(int, found["via"].split("/"))) if found["via"] else ()
        yield Spelling(buses[:2] if found["winding"] else buses, found["circuit"] or circuit or unsaid, via=via)
        return
    plain = without_kind(_LEVEL.sub(" ", text))
    kv = level[1] if (level := _LEVEL.search(text)) else kv
    readings = [(plain, circuit), (text, circuit)][: 1 + (plain != text)]
    if found := _CIRCUIT.fullmatch(plain):
        readings.insert(0, (found[1], found[2]))
    for ends, named in readings:
        for dash in _DASH.finditer(ends):
            yield Spelling((ends[: dash.start()], ends[dash.end() :]), named, kv)
        if len(terminals := _DASH.split(ends)) > 2:
            yield Spelling(tuple(terminals), named, kv)
    if found := _RATIO.fullmatch(bare):  # a transformer, as in `ELM 230/115 kV`
        yield Spelling((f"{found[1]} {found[2]}", f"{found[1]} {found[3]}"), found[4] or circuit)


def without_kind(text: str) -> str:
    """Without a word such as `line` before or after it."""
    return _KIND.sub("", text, count=1).strip()
