"""Whether the results of hours of work can be written, and would destroy nothing, found out before the work."""

import os
from pathlib import Path

from detector.learning.stored import FORMAT
from pdc_plugin.errors import InputError
from pdc_plugin.site import Site

HEAD_BYTES = 4096  # in which a learned file names its format


def check_writable(path: Path) -> None:
    """Folders that it lacks will be made."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give the name of a file")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is no ordinary file; give the name of one")
    folder = next(each for each in path.absolute().parents if each.exists())
    if not folder.is_dir():
        raise InputError(f"{path}: cannot be written, as {folder} is no folder")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: cannot be written, as you may not write in {folder}")


def check_learned_output(path: Path, site: Site) -> None:
    """It may replace a learned file, even a damaged one: that which the site file names, or one that says so."""
    check_writable(path)
    keys = [key for key, each in site.grid if isinstance(each, Path) and each.resolve() == path.resolve()]
    if not path.exists() or keys == ["learned"]:
        return
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES).replace(b"\0", b"")  # an editor may have saved it as UTF-16
    if path.stat().st_size and f'"{FORMAT}"'.encode() not in head:
        raise InputError(f"{path}: this is no learned file, and would be overwritten; give another --output")
