"""Reads a site file, and says what is wrong with it in the file's own terms."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from pdc_plugin.errors import InputError
from pdc_plugin.site.schema import GridSection, Site, SourceSection
from pdc_plugin.text import did_you_mean, name_key, read_text

MAX_SITE_BYTES = 1 << 20  # room for thousands of sources and breakers
_PATH_LINE = re.compile(
    r"^(\s*(?:model|mapping|dynamics|contingencies|sequence|coordinates|learned|path|folder|directory|\w+_file)"
    r'\s*=\s*")([^"\n]*)"',
    re.MULTILINE | re.IGNORECASE,
)
_SECTION_LINE = re.compile(r"^[ \t]*\[\[?[\w. ]+\]", re.MULTILINE)
_BOOLEAN_LINE = re.compile(r"^([ \t]*\w+[ \t]*=[ \t]*)(true|false)\b", re.MULTILINE | re.IGNORECASE)
_LONE_BACKSLASH = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4})")
_TYPOGRAPHY = str.maketrans("“”„‘’\u00a0", '"""\'\' ', "\u200b\ufeff")


class SiteError(InputError):
    """Everything that is wrong with a site file."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems


def load_site(path: str | PathLike[str]) -> Site:
    """Read a site file. One `SiteError` lists every key that is wrong, and never repeats a value."""
    path = Path(path)
    try:
        values = _parse(read_text(path, MAX_SITE_BYTES))
        return Site.model_validate(values, context={"folder": path.parent})
    except InputError as error:
        raise SiteError(str(error)) from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = 'a line is a [section] or a key = value, with text in "quotes"'
        raise SiteError(f"{path}: not valid TOML: {error}; {hint}") from None
    except ValidationError as error:
        raise SiteError(*(f"{path}: {_describe(details)}" for details in error.errors())) from None


def grid_section(path: Path) -> GridSection | None:
    """The `[grid]` of a site file that has other faults, so that its files can be checked too."""
    try:
        values = _parse(read_text(path, MAX_SITE_BYTES)).get("grid")
        return GridSection.model_validate(values, context={"folder": path.parent})
    except (ValueError, RecursionError):
        return None


def source_from_url(url: str, idcode: int = 1, **keys: object) -> SourceSection:
    """A source given on the command line. `keys` are those of a `[[source]]`."""
    try:
        return SourceSection.model_validate({"url": url, "idcode": idcode, **keys})
    except ValidationError as error:
        first = error.errors()[0]
        key = first["loc"][0] if first["loc"] else "the source"
        reason = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(f"{url}: {key} {reason}") from None


def _parse(text: str) -> dict[str, Any]:
    """TOML, forgiving letter case, and what a Windows path or a word processor does to it."""
    text = _PATH_LINE.sub(lambda line: f'{line[1]}{_with_slashes(line[2])}"', text)
    text = _SECTION_LINE.sub(lambda line: line[0].lower(), text)
    text = _BOOLEAN_LINE.sub(lambda line: line[1] + line[2].lower(), text)
    try:
        return _with_known_keys(tomllib.loads(text), [])
    except tomllib.TOMLDecodeError:
        if (plain := text.translate(_TYPOGRAPHY)) == text:
            raise
        return _parse(plain)


def _with_known_keys(table: dict[str, Any], location: list[str]) -> dict[str, Any]:
    """Each key as the schema spells it. One that is there twice keeps its spelling, and so is reported."""
    known = _keys_at(location)
    spelled: dict[str, Any] = {}
    for typed, value in table.items():
        key = name_key(typed)
        if key not in known or key in table or key in spelled:
            key = typed
        spelled[key] = _within(value, [*location, key]) if key in known else value
    return spelled


def _within(value: object, location: list[str]) -> object:
    if isinstance(value, list):
        return [_within(each, location) for each in value]
    return _with_known_keys(value, location) if isinstance(value, dict) else value


def _with_slashes(path: str) -> str:
    """A UNC path starts with two backslashes, or with four if they are escaped."""
    lead = "/" if path.startswith("\\\\") and not path.startswith("\\" * 4) else ""
    return lead + _LONE_BACKSLASH.sub("/", path)


def _describe(details: ErrorDetails) -> str:
    *parents, key = details["loc"]
    if details["type"] == "extra_forbidden":
        known = _keys_at(parents)
        homes = [name for name in Site.model_fields if key in _keys_at([name])]
        hint = f" (it belongs under [{homes[0]}])" if homes else did_you_mean(str(key), known)
        where = f" in {_place(parents)}" if parents else ""
        return f"unknown key {key!r}{where}{hint}; the keys here are {', '.join(known)}"
    if details["type"] == "missing":
        return f"{_place(details['loc'])} is missing; add it"
    if details["type"] in ("model_type", "model_attributes_type"):
        return f"{_place(details['loc'])} should be a table with the keys {', '.join(_keys_at(details['loc']))}"
    reason = details["msg"].removeprefix("Value error, ").removeprefix("Input ").replace("valid tuple", "list")
    return f"{_place(details['loc'])}{' ' if reason[:1].islower() else ': '}{reason}"


def _place(location: Sequence[int | str]) -> str:
    """`[grid] model`, or `[[source]] 2 url`."""
    section, *rest = location
    head = f"[[{section}]]" if rest and isinstance(rest[0], int) else f"[{section}]"
    return " ".join([head, *(str(part + 1) if isinstance(part, int) else part for part in rest)])


def _keys_at(location: Sequence[int | str]) -> list[str]:
    models: list[type[BaseModel]] = [Site]
    for part in location:
        if fields := [model.model_fields[str(part)] for model in models if part in model.model_fields]:
            models = [model for field in fields for model in _models_in(field.annotation)]
        elif tagged := [model for model in models if _has_tag(model, part)]:
            models = tagged
    return list(dict.fromkeys(key for model in models for key in model.model_fields))


def _has_tag(model: type[BaseModel], tag: int | str) -> bool:
    return any(get_args(field.annotation) == (tag,) for field in model.model_fields.values())


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
