"""The model's file, where the site file may name a folder of state-estimator cases in its place."""

from contextlib import suppress
from pathlib import Path

from pdc_plugin.errors import InputError

CASE_SUFFIXES = (".raw", ".rawx", ".m", ".mat", ".zip")  # so a file that is still called .tmp or .part is not a case
MAX_FALLBACKS = 3  # older cases that are tried at a start, while the newest is being written


Stamp = tuple[Path, int, int]  # a file, its size and its time of modification in ns


def stamp(path: Path) -> Stamp:
    """It changes whenever the file does. A file that cannot be found has the size -1."""
    try:
        found = path.stat()
    except OSError:
        return path, -1, 0
    return path, found.st_size, found.st_mtime_ns


def newest_cases(path: Path) -> list[Path]:
    """The file itself, or the folder's last few cases by their time of modification, newest first."""
    if not path.is_dir():
        return [path]
    dated = []
    try:
        for file in path.iterdir():
            if file.suffix.lower() in CASE_SUFFIXES and not file.name.startswith((".", "~")):
                with suppress(FileNotFoundError):  # the EMS removes old ones
                    dated.append((file.stat().st_mtime_ns, file))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if not dated:
        raise InputError(f"{path} is a folder with no case in it: their names end in {', '.join(CASE_SUFFIXES)}")
    return [file for _, file in sorted(dated, reverse=True)[: 1 + MAX_FALLBACKS]]
