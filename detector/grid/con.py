"""PSS/E contingency files (.con): what each block opens, as it is written."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from detector.errors import ModelError

Bus = int | str  # a number or a name

_FLAGS = re.IGNORECASE | re.MULTILINE
_BLOCK = re.compile(r"^[ \t]*(?:CONTINGENCY|(?:SINGLE|DOUBLE|PARALLEL)[ \t]+\w+[ \t]+(?:IN|FROM))(?:\s|$)", _FLAGS)
_BODY = re.compile(r"^[ \t]*(?:END[ \t]*(?:/|$)|(?:OPEN|TRIP|DISCONNECT)[ \t]+(?:BRANCH|LINE|BUS)[ \t])", _FLAGS)
# Quoted text, which may hold an apostrophe as in 'O'HARA'; the start of a comment; or a plain word.
_WORD = re.compile(r"""'(.*?)'(?!\w)|"([^"]*)"|(/)|([^\s,/]+)""")
MAX_LINE = 4000  # characters, as in a RAW file
_OPENS = ("OPEN", "TRIP", "DISCONNECT")
_BLANKET = ("SINGLE", "DOUBLE", "PARALLEL")
_BUS_NUMBER = re.compile(r"[0-9]{1,9}")


class NamedBranch(NamedTuple):
    buses: tuple[Bus, ...]  # two, or the three of a transformer
    circuit: str | None  # None if any will do, where there is only one

    @property
    def label(self) -> str:
        return "-".join(map(str, self.buses)) + (f" circuit {self.circuit}" if self.circuit else "")


@dataclass
class Contingency:
    name: str
    line: int
    branches: list[NamedBranch] = field(default_factory=list)
    buses: list[Bus] = field(default_factory=list)  # those that it disconnects
    changed_at: list[Bus] = field(default_factory=list)  # where it changes a load, a machine or a shunt
    unread: str = ""  # the first of its lines that is none of these
    is_gathered: bool = False  # from a table's rows of one name, which may be those of several circuits


def is_con(text: str) -> bool:
    """A table may have a column that is headed Contingency."""
    text = text.replace("\r", "\n")
    return bool(_BLOCK.search(text) and _BODY.search(text))


def parse_con(text: str) -> list[Contingency]:
    """A blanket contingency is a block with nothing in it but its `unread` line."""
    if not is_con(text):
        start = f"it starts {text.lstrip()[:30]!r}" if text.strip() else "it is empty"
        raise ModelError(f"not a PSS/E contingency file: it has no block from CONTINGENCY to END, and {start}")
    blocks: list[Contingency] = []
    block = None
    for number, line, words in _statements(text):
        verb = words[0].upper()
        if verb == "CONTINGENCY":
            block = Contingency(_name(line, words) or f"line {number}", number)
            blocks.append(block)
        elif verb == "END":
            block = None
        elif block:
            _add(block, words)
        elif verb in _BLANKET:
            blocks.append(Contingency(" ".join(words), number, unread=" ".join(words)))
    if block:
        raise ModelError(f"line {block.line}: contingency {block.name!r} has no END, so the file may be cut short")
    return blocks


def _statements(text: str) -> Iterator[tuple[int, str, list[str]]]:
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if len(line) > MAX_LINE:
            raise ModelError(f"line {number}: longer than the limit of {MAX_LINE} characters")
        words = []
        for single, double, comment, plain in _WORD.findall(line):
            if comment:
                break
            words.append(plain or (single or double).strip())
        if words and words[0].upper() != "COM" and not words[0].startswith(("@!", "#", "!")):
            yield number, line, words


def _name(line: str, words: list[str]) -> str:
    """A name without quotes may hold a slash, as in T1_230/115."""
    written = line.split(None, 1)[1:]
    if written and not written[0].startswith(("'", '"')):
        return " ".join(re.split(r"(?:^|\s)/|/\*", written[0])[0].split())
    return " ".join(words[1].split()) if words[1:] else ""


def _add(block: Contingency, words: list[str]) -> None:
    keys = [word.upper() for word in words]
    after = dict(zip(keys, words[1:], strict=False))
    buses = [_bus(word) for key, word in zip(keys, words[1:], strict=False) if key == "BUS"]
    opens, subject = keys[0] in _OPENS, "".join(keys[1:2])
    if opens and subject == "BUS" and len(buses) == 1:
        block.buses += buses
    elif opens and subject in ("BRANCH", "LINE", "THREEWINDING", "TRANSFORMER", "FROM") and len(buses) in (2, 3):
        block.branches.append(NamedBranch(tuple(buses), after.get("CKT") or after.get("CIRCUIT") or "1"))
    elif buses and not {"BRANCH", "LINE"} & set(keys):
        block.changed_at.append(buses[0])
    else:
        block.unread = block.unread or " ".join(words)


def _bus(word: str) -> Bus:
    return int(word) if _BUS_NUMBER.fullmatch(word) else word
