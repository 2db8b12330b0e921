"""Indexes an archive's files on the workers, and tells what had to be passed over."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager

from pdc_plugin.backtest.archive import Contents, Part, index_files
from pdc_plugin.backtest.progress import Progress
from pdc_plugin.backtest.setup import Setup
from pdc_plugin.backtest.timeline import BLOCK_S
from pdc_plugin.backtest.workers import Workers, in_order
from pdc_plugin.errors import InputError
from pdc_plugin.system.logs import get_logger
from pdc_plugin.system.storage import Stored

log = get_logger(__name__)

FILES_AT_ONCE = 16  # at the most, for one worker to index
Bar = Callable[[str, float], AbstractContextManager[Callable[[float], None]]]


class Survey:
    def __init__(self, setup: Setup, files: Sequence[Stored], workers: Workers, progress: Progress, bar: Bar) -> None:
        """Raises `InputError` if no file has frames in the set-up's range of time."""
        self.problems: list[str] = []  # what was passed over
        self.warnings: list[str] = []
        self.contents = _index(setup, files, workers, progress, bar)
        self.files = sum(bool(each.parts) for each in self.contents.values())
        self._report()
        parts = [part for contents in self.contents.values() for part in contents.parts]
        wanted = [each for each in parts if each.last_s > setup.since_s - 2 * BLOCK_S and each.first_s < setup.until_s]
        if not wanted:
            why = "in that range of time" if parts else f"that can be used. {' '.join(self.problems[:1])}"
            raise InputError(f"the archive has no frames {why}".strip())
        self.parts = in_time_order(wanted)

    def note(self, problems: Iterable[str]) -> None:
        for problem in problems:
            if problem not in self.problems:
                self.problems.append(problem)
                log.error("Passed over", reason=problem)

    def _report(self) -> None:
        named: dict[str, list[str]] = {}
        for file, contents in self.contents.items():
            self.note(contents.problems)
            for warning in contents.warnings:
                named.setdefault(warning, []).append(file.name)
        for warning, names in named.items():
            self.warnings.append(f"{names[0]}{f' and {len(names) - 1} more' * (len(names) > 1)}: {warning}")
            log.warning(warning, recording=names[0], files=len(names))


def in_time_order(parts: Iterable[Part]) -> list[Part]:
    return sorted(parts, key=lambda each: (each.first_s, each.file, each.skipped))


def _index(
    setup: Setup, files: Sequence[Stored], workers: Workers, progress: Progress, bar: Bar
) -> dict[Stored, Contents]:
    known = {file: contents for file in files if (contents := progress.contents(file))}
    new = [file for file in files if file not in known]
    size = max(min(len(new) // (4 * workers.count()), FILES_AT_ONCE), 1)
    groups = [new[at : at + size] for at in range(0, len(new), size)]
    with bar("Looking at the files", len(new)) as advance:
        found = in_order(workers, index_files, ((setup, group) for group in groups))
        for group, results in zip(groups, found, strict=True):
            for file, contents in zip(group, results, strict=True):
                known[file] = contents
                progress.keep_contents(file, contents)
            advance(len(group))
    return {file: known[file] for file in files}
