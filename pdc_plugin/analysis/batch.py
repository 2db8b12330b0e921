"""Many cases, each a recording, several of one period, or an evidence folder."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from detector import Event
from pdc_plugin.analysis.replay import analyze
from pdc_plugin.errors import InputError
from pdc_plugin.journal.evidence import STATE_FILE
from pdc_plugin.model import SiteModel
from pdc_plugin.parallel import in_parallel
from pdc_plugin.recordings import CsvOptions, Recording
from pdc_plugin.text import read_text

MAX_STATE_BYTES = 16 << 20


def analyze_files(
    model: SiteModel,
    cases: Sequence[Sequence[str]],
    options: CsvOptions,
    show: Callable[[Event], None],
    advance: Callable[[float], None],
    report: Path | None = None,
    jobs: int | None = None,
) -> Iterator[InputError]:
    """Shows the events in order, and yields the error of each case that has one. `advance` counts in cases."""

    def gather(paths: Sequence[str]) -> tuple[list[Event], InputError | None]:
        events: list[Event] = []
        try:
            analyze_case(model, paths, options, show if alone else events.append, advance if alone else None, report)
        except InputError as error:
            return events, InputError(str(error))
        return events, None

    alone = len(cases) == 1  # its events are then shown as they are found
    for events, error in in_parallel(gather, cases, jobs):
        for event in events:
            show(event)
        advance(0 if alone else 1)
        if error:
            yield error


def analyze_case(
    model: SiteModel,
    paths: Sequence[str],
    options: CsvOptions | None,
    show: Callable[[Event], None],
    advance: Callable[[float], None] | None = None,
    report: Path | None = None,
) -> None:
    files, state = _evidence(Path(paths[0])) if len(paths) == 1 and Path(paths[0]).is_dir() else (paths, None)
    recordings = [Recording(file, options) for file in files]
    total, done = sum(recording.size_bytes for recording in recordings) or 1, 0.0
    pages = None
    if report:
        from pdc_plugin.report.pages import Pages

        pages = Pages(model, report, Path(paths[0]).name)

    def emit(events: list[Event]) -> None:
        events = [replace(event, recording=paths[0]) for event in events]
        if pages:
            pages.add_events(events)
        for event in events:
            show(event)

    def advanced() -> None:
        nonlocal done
        before, done = done, sum(recording.read_bytes for recording in recordings) / total
        if advance and done > before:
            advance(done - before)

    try:
        analyze(model, recordings, emit, state=state, frame_hooks=[pages.add_frame] if pages else (), advanced=advanced)
    finally:
        if pages:
            pages.close()


def _evidence(folder: Path) -> tuple[list[str], dict[str, Any] | None]:
    files, saved = sorted(map(str, folder.glob("*.c37"))), folder / STATE_FILE
    if not files or not saved.exists():
        raise InputError(
            f"{folder}: a folder must be an alarm's evidence, with {STATE_FILE} and .c37 files; name the files"
        )
    try:
        return files, json.loads(read_text(saved, MAX_STATE_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{saved}: damaged: {error}") from None
