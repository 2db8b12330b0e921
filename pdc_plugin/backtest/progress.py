"""Finished work, kept in the output folder so that a backtest which was killed goes on where it was."""

import hashlib
import json
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

from detector import Event
from detector.learning.learned import Learned
from pdc_plugin.backtest.archive import Contents, Part
from pdc_plugin.backtest.lessons import packed, unpacked
from pdc_plugin.backtest.quality import Quality
from pdc_plugin.backtest.span import Findings, Handover
from pdc_plugin.errors import InputError
from pdc_plugin.journal.rescue import DAMAGED_JSON
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.site.learned import read_learned, write_learned
from pdc_plugin.system.files import replacing
from pdc_plugin.system.storage import Stored

VERSION = 2  # part of every name, so a file of another version is simply not found


class Progress:
    """Each file is named by all that its content depends on, and appears whole or not at all."""

    def __init__(self, folder: Path, *common: object) -> None:
        self._folder, self._common = folder, digest(VERSION, *common)

    def contents(self, file: Stored) -> Contents | None:
        try:
            values = self._read("file", file)
            parts = [Part(**each | {"file": file, "stretches": _pairs(each["stretches"])}) for each in values["parts"]]
            return Contents(parts, values["problems"], values["warnings"])
        except (OSError, *DAMAGED_JSON):
            return None

    def keep_contents(self, file: Stored, contents: Contents) -> None:
        """A file that could not be read is tried again next time."""
        if not contents.problems:
            self._write(asdict(contents), "file", file)

    def findings(self, *span: object) -> Findings | None:
        try:
            values = self._read("span", *span)
            quality = values["quality"] | {name: _pairs(values["quality"][name]) for name in ("data", "seeing")}
            return Findings(
                Handover(**values["handover"]),
                list(map(Event.from_json, values["events"])),
                {name: Curves.from_json(each) for name, each in values["curves"].items()},
                Quality(**quality),
                Counter(values["jumps"]),
                values["detected_frames"],
                values["problems"],
                unpacked(self._lessons_path(*span).read_bytes()) if values["lessons"] else [],
            )
        except (OSError, *DAMAGED_JSON):
            return None

    def keep_findings(self, found: Findings, *span: object) -> None:
        values = vars(found) | {"handover": vars(found.handover), "quality": vars(found.quality)}
        values["events"] = [each.to_json() for each in found.events]
        values["curves"] = {name: each.to_json() for name, each in found.curves.items()}
        values["lessons"] = len(found.lessons)
        if found.lessons:
            with replacing(self._lessons_path(*span)) as partial:
                partial.write_bytes(packed(found.lessons))
        self._write(values, "span", *span)

    def learned(self, *about: object) -> Learned | None:
        try:
            return read_learned(self._path("learned", *about))
        except InputError:
            return None

    def keep_learned(self, learned: Learned, *about: object) -> None:
        write_learned(self._path("learned", *about), learned)

    def _lessons_path(self, *span: object) -> Path:
        return self._path("lessons", *span).with_suffix(".pickle")

    def _path(self, kind: str, *about: object) -> Path:
        return self._folder / f"{kind}-{digest(self._common, *about)}.json"

    def _read(self, kind: str, *about: object) -> Any:
        return json.loads(self._path(kind, *about).read_bytes())

    def _write(self, values: object, kind: str, *about: object) -> None:
        with replacing(self._path(kind, *about)) as partial:
            partial.write_text(json.dumps(values), "ascii")


def digest(*things: object) -> str:
    return hashlib.sha256(ascii(things).encode()).hexdigest()[:32]


def _pairs(lists: list[list[float]]) -> list[tuple[float, float]]:
    return [(first, last) for first, last in lists]
