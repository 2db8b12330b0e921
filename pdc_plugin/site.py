"""The site file: one grid, its sources, and what to do with alarms."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import AfterValidator, BaseModel, Field, ValidationError, field_validator, model_validator
from pydantic_core import ErrorDetails

from pdc_plugin.errors import InputError
from pdc_plugin.sections import Idcode, Positive, Section, SitePath
from pdc_plugin.service.config import HealthSection, JournalSection, SinkSection, StatusStreamSection, WebSection
from pdc_plugin.sources.section import SourceSection
from pdc_plugin.text import did_you_mean, name_key, read_text

MAX_SITE_BYTES = 1 << 20  # room for thousands of sources and breakers
MAX_WAIT_S = 10.0  # bounds the frames held for a slow source
MAX_RATE_HZ = 1000.0
_PATH_LINE = re.compile(r'^(\s*(?:model|mapping|path|folder|directory|\w+_file)\s*=\s*")([^"\n]*)"', re.MULTILINE)
_LONE_BACKSLASH = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4})")
_TYPOGRAPHY = str.maketrans("“”„‘’\u00a0", '"""\'\' ', "\u200b\ufeff")

UtcTime = Annotated[datetime, AfterValidator(lambda moment: moment if moment.tzinfo else moment.replace(tzinfo=UTC))]


class SiteError(InputError):
    """Everything that is wrong with a site file."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems


class GridSection(Section):
    model: SitePath
    mapping: SitePath


class BranchSection(Section):
    from_bus: int
    to_bus: int
    circuit: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, values: Any) -> Any:
        if isinstance(values, list | tuple) and len(values) in (2, 3):
            return dict(zip(("from_bus", "to_bus", "circuit"), values, strict=False))
        return values


class DetectorSection(Section):
    method: Literal["combined", "chart", "step"] = "combined"
    false_alarm_days: Positive = 30.0
    sigma2: Positive | None = None
    combinations: tuple[Annotated[tuple[BranchSection, ...], Field(min_length=2)], ...] = ()


class AlignmentSection(Section):
    wait_s: Annotated[Positive, Field(le=MAX_WAIT_S)] = 0.5
    rate_hz: Annotated[Positive, Field(le=MAX_RATE_HZ)] | None = None


class BreakerSection(BranchSection):
    """A digital channel that tells whether a branch is closed at one end."""

    station: str
    channel: str
    source: str | None = None
    idcode: Idcode | None = None
    closed_when: Literal[0, 1] = 1


class PlannedSection(BranchSection):
    """A window in which a branch is expected to open."""

    start: UtcTime
    end: UtcTime

    @model_validator(mode="after")
    def _runs_forwards(self) -> Self:
        if self.end <= self.start:
            raise ValueError("should have its end after its start")
        return self


class Site(Section):
    grid: GridSection
    source: tuple[SourceSection, ...] = ()
    detector: DetectorSection = DetectorSection()
    alignment: AlignmentSection = AlignmentSection()
    breaker: tuple[BreakerSection, ...] = ()
    planned: tuple[PlannedSection, ...] = ()
    journal: JournalSection | None = None
    sink: tuple[SinkSection, ...] = ()
    health: HealthSection | None = None
    status_stream: StatusStreamSection | None = None
    web: WebSection = WebSection()

    @model_validator(mode="before")
    @classmethod
    def _single_brackets(cls, values: Any) -> Any:
        """`[source]` for `[[source]]` can mean only one thing."""
        if not isinstance(values, dict):
            return values
        lists = {key for key, field in cls.model_fields.items() if get_origin(field.annotation) is tuple}
        return {key: [value] if key in lists and isinstance(value, dict) else value for key, value in values.items()}

    @field_validator("source")
    @classmethod
    def _distinct(cls, sources: tuple[SourceSection, ...]) -> tuple[SourceSection, ...]:
        counts = Counter(name_key(source.name) for source in sources)
        if repeated := [source.name for source in sources if counts[name_key(source.name)] > 1]:
            raise ValueError(f"has two entries called {repeated[0]!r}: remove one, or give each its own name")
        return sources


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


def _parse(text: str) -> dict[str, Any]:
    """TOML, forgiving what a Windows path or a word processor does to it."""
    text = _PATH_LINE.sub(lambda line: f'{line[1]}{_LONE_BACKSLASH.sub("/", line[2])}"', text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        if (plain := text.translate(_TYPOGRAPHY)) == text:
            raise
        return _parse(plain)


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
