"""Writes a new site's files. It never replaces a file that differs, unless told to."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from pdc_plugin.errors import InputError
from pdc_plugin.site.schema import SourceSection
from pdc_plugin.system.files import replacing

_SITE = """\
# pdc-plugin site file. Paths are relative to this file. Check it with: pdc-plugin check --config site.toml

[grid]
model = {model}
mapping = "mapping.csv"
{more}
# One for each PMU or PDC stream. `analyze` needs none.
[[source]]
{source}

[detector]
method = "combined"      # or "step", or "chart"
false_alarm_days = 30    # the mean time to a false alarm that the thresholds are set for

# Keep every event, and the frames around each alarm. Open alarms then survive a restart.
# [journal]
# path = "journal.sqlite"

# Deliver alarms. The other types are "jsonl", "syslog", "mqtt" and "prometheus".
# [[sink]]
# type = "webhook"
# url_env = "ALARM_URL"

# Answer http://127.0.0.1:8471/health
# [health]
"""


def write_site_files(
    folder: Path,
    model: Path,
    mapping_csv: str,
    *,
    source: SourceSection | None = None,
    idcode: int = 1,
    copy_model: bool = False,
    force: bool = False,
    dynamics: Path | None = None,
    contingencies: Path | None = None,
    sequence: Path | None = None,
    length_unit: str | None = None,
    places: Mapping[int, tuple[float, float]] | None = None,
) -> list[Path]:
    def name(path: Path) -> str:
        return path.name if copy_model else _seen_from(folder, path)

    files = {"dynamics": dynamics, "contingencies": contingencies, "sequence": sequence}
    more = "".join(f"{key} = {_quoted(name(path))}\n" for key, path in files.items() if path)
    more += f"length_unit = {_quoted(length_unit)}\n" if length_unit else ""
    more += 'coordinates = "coordinates.csv"\n' if places else ""
    site = _SITE.format(model=_quoted(name(model)), more=more, source=_source(source, idcode))
    contents = {
        folder / "site.toml": site.encode(),
        folder / "mapping.csv": mapping_csv.encode("utf-8" if mapping_csv.isascii() else "utf-8-sig"),
    }
    if places:
        rows = "".join(f"{bus},{latitude:.5f},{longitude:.5f}\n" for bus, (latitude, longitude) in places.items())
        contents[folder / "coordinates.csv"] = f"bus,latitude,longitude\n{rows}".encode()
    if copy_model:
        contents |= {folder / path.name: path.read_bytes() for path in (model, *files.values()) if path}
    for path, content in contents.items():
        if not force and path.exists() and path.read_bytes() != content:
            raise InputError(
                f"{path} is there already, and differs. Nothing was written: move it, or use another folder"
            )
    for path, content in contents.items():
        with replacing(path) as partial:
            partial.write_bytes(content)
    return list(contents)


def _seen_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # it is on another drive
        return path.resolve().as_posix()


def _source(source: SourceSection | None, idcode: int) -> str:
    if source is None:
        return f'url = "tcp://127.0.0.1:4712"    # where `pdc-plugin replay` serves\nidcode = {idcode}'
    lines = [f"url = {_quoted(source.url)}", f"idcode = {idcode}"]
    lines += [f"listen = {_quoted(source.listen)}"] if source.listen else []
    lines += [f"ca_file = {_quoted(source.ca_file.resolve().as_posix())}"] if source.ca_file else []
    return "\n".join(lines + ([] if source.commands else ["commands = false"]))


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
