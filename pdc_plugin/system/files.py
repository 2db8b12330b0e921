"""Writing files safely."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pdc_plugin.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields the path to write to. The file appears whole or not at all, so a failure leaves an older one as it was."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give the name of a file")
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial.{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
