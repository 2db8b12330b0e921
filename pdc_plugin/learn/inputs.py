"""The recordings and the journals behind the paths that `learn` is given."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from pdc_plugin.backtest.archive import list_archive
from pdc_plugin.errors import InputError
from pdc_plugin.journal.evidence import evidence_root
from pdc_plugin.site import Site
from pdc_plugin.system.logs import get_logger
from pdc_plugin.system.storage import Stored, is_url
from pdc_plugin.text import quoted

log = get_logger(__name__)

_SQLITE = b"SQLite format 3\0"


@dataclass(frozen=True)
class Inputs:
    files: list[Stored]
    named: set[str]  # the paths themselves, as the files are named
    journals: list[Path]  # the site's, and those that were given
    problems: list[str]  # of the paths that lead to nothing


def find_inputs(paths: Sequence[str], site: Site, not_recordings: Collection[Path]) -> Inputs:
    """A journal stands for its evidence. Raises `InputError` if there is no recording at all."""
    journals = [site.journal.path.resolve()] if site.journal and site.journal.path.exists() else []
    places, problems = [], []
    for path in paths:
        try:
            if is_url(path) or not _is_journal(Path(path)):
                places.append(path)
                continue
        except (OSError, ValueError) as error:
            problems.append(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}; check the path")
            continue
        journals.append(journal := Path(path).resolve())
        if evidence_root(journal).is_dir():
            places.append(str(evidence_root(journal)))
        else:
            problems.append(f"{path}: this journal has no evidence beside it, in {evidence_root(journal).name}")
    files, others = list_archive(places, [*not_recordings, *journals])
    if others := [each for each in others if not each.endswith(".json")]:  # as every folder of evidence has
        log.info("These are not taken for recordings", files=quoted(others))
    if not files:
        raise InputError("\n".join(problems) or f"there is no recording in {quoted(paths)}")
    named = {each if is_url(each) else str(Path(each).resolve()) for each in places}
    return Inputs(files, named, list(dict.fromkeys(journals)), problems)


def _is_journal(path: Path) -> bool:
    """Raises `OSError` if there is nothing there to read."""
    path.stat()
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_SQLITE)) == _SQLITE
