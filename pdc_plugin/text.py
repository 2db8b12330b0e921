"""Text files as editors and spreadsheets save them, and text that is safe to hand back to one."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from detector.encoding import decode_text, encoding_hint
from pdc_plugin.errors import InputError

SEPARATORS = ("\t", ";", "|", ",")  # a tie goes to the earlier: commas also serve as decimal marks
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@])")


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """The whole file. One that is too long is refused without being read to its end."""
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}; check the path") from error
    except ValueError as error:
        raise InputError(f"{str(path)!r} is not a usable file name: {error}") from error
    if len(data) > limit_bytes:
        raise InputError(
            f"{path}: larger than the limit of {limit_bytes / 2**20:g} MiB; check that it is the right file"
        )
    return data


def read_text(path: Path, limit_bytes: int) -> str:
    return decode_text(read_bytes(path, limit_bytes))


def sniff_separator(lines: Sequence[str]) -> str:
    """The separator of a table that starts with `lines`: Excel's `sep=` hint, or the one that splits most alike."""
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip("\r\n"), re.IGNORECASE)):
        return hint[1]
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines if not is_comment(line)]

    def agreement(separator: str) -> int:
        counts = Counter(count for line in bare if (count := line.count(separator)))
        return max(counts.values(), default=0)

    best = max(SEPARATORS, key=agreement)
    return best if agreement(best) else ","


def is_comment(text: str) -> bool:
    """`# a remark`, and a row switched off with `#`; but `#1 UNIT` is a name."""
    return text.startswith("#") and not text[1:2].isdigit()


def safe(text: object) -> str:
    """One line, with each control or invisible character written as its escape."""
    line = str(text)
    if line.isprintable():
        return line
    return "".join(letter if letter.isprintable() else letter.encode("unicode_escape").decode() for letter in line)


def formula_safe(cell: str) -> str:
    """Text that a spreadsheet will not run: an apostrophe goes before what could start a formula."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def plain_cell(cell: str) -> str:
    """The inverse of `formula_safe`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell, 1) else cell


def name_key(name: str) -> str:
    """Equal for names that differ only in letter case, spacing, invisible characters or Unicode form."""
    if not (name.isascii() and name.isprintable()):
        name = unicodedata.normalize("NFKC", name)
        name = "".join(letter for letter in name if letter.isprintable() or letter.isspace())
    return " ".join(name.casefold().split())


def line_key(name: str) -> str:
    """As `name_key`, and whichever dash there is between two buses."""
    return re.sub(" ?[-–—] ?", "-", name_key(name))


def counted(count: int, noun: str) -> str:
    """`1 bus`, `2 buses`, `0 errors`."""
    return f"{count} {noun}{'' if count == 1 else 'es' if noun.endswith(('s', 'ch')) else 's'}"


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """` (did you mean 'x'?)`, or nothing when no choice is close; and the encoding, where that may be the cause."""
    spellings = {name_key(choice): choice for choice in choices}
    close = difflib.get_close_matches(name_key(word), spellings, n=1)
    suggestion = f" (did you mean {spellings[close[0]]!r}?)" if close else ""
    return suggestion + encoding_hint(word, spellings.values())


def quoted(names: Sequence[str], most: int = 8) -> str:
    """The first few in quotes, and how many more there are."""
    return ", ".join(map(repr, names[:most])) + (f" and {len(names) - most} more" if len(names) > most else "")
