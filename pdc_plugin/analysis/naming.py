"""What a recording's file name says of it."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from pdc_plugin.recordings import CsvOptions
from pdc_plugin.site.model import SiteModel
from pdc_plugin.text import name_key


def origin_of(model: SiteModel, path: str) -> str | None:
    """A file whose name starts with a source's, as those of `record` and the journal do, is taken for that source."""
    known = {entry.source for entry in model.mapping.entries if entry.source}
    return _beginning(Path(path).name, known | {source.name for source in model.site.source})


def is_lenient(model: SiteModel, origin: str | None) -> bool:
    """Whether its PMUs are used even if they say that they have no time."""
    lenient = {source.name for source in model.site.source if source.allow_unsynchronised}
    return origin in lenient if origin else bool(lenient)


def options_for(model: SiteModel, path: str, options: CsvOptions | None) -> CsvOptions:
    """With which a site reads this recording: for the channels of its mapping.

    A table that names no station is that of the mapped one which its name, or its folder's, starts with.
    """
    options = (options or CsvOptions()).for_mapping(model.mapping)
    stations = {entry.station for entry in model.mapping.entries}
    if options.station or "pmu" in map(name_key, stations):
        return options
    names = (re.sub(r"^\w+=", "", each) for each in (Path(path).name, Path(path).parent.name))
    return replace(options, station=next(filter(None, (_beginning(name, stations) for name in names)), None))


def _beginning(text: str, names: Iterable[str]) -> str | None:
    whole = name_key(text).replace("_", " ")
    keys = {name: name_key(name).replace("_", " ") for name in names}
    fitting = (name for name, key in keys.items() if whole.startswith(key) and not whole[len(key) :][:1].isalnum())
    return max(fitting, key=lambda name: (len(name), name), default=None)
