"""Files by path, or by any URL that fsspec opens."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from pdc_plugin.errors import InputError
from pdc_plugin.system.extras import needing


class Stored(NamedTuple):
    name: str
    size_bytes: int
    modified: str  # as the store gives it


def is_url(name: str) -> bool:
    return "://" in name


def open_binary(name: str) -> BinaryIO:
    """Raises `OSError`, or `InputError` if what the URL needs is not installed."""
    if not is_url(name):
        return Path(name).open("rb")
    with _store(name) as (system, path):
        file: BinaryIO = system.open(path, "rb")
        weakref.finalize(file, lambda _: None, system)  # a zip's files close when it is collected
        return file


def local_copy(name: str) -> Path:
    """For a small file. A copy lasts as long as the process."""
    if not is_url(name):
        return Path(name)
    with _store(name):
        import fsspec

        return Path(fsspec.open_local(f"simplecache::{name}", simplecache={"same_names": True}))


def files_under(name: str) -> list[Stored]:
    """The file itself, or all in the folder and below it, in order of name."""
    if not is_url(name):
        root = Path(name)
        root.stat()
        paths = (each for each in sorted(root.rglob("*")) if each.is_file()) if root.is_dir() else [root]
        return [Stored(str(each), (found := each.stat()).st_size, str(found.st_mtime_ns)) for each in paths]
    with _store(name) as (system, path):
        listed = system.glob(path, detail=True) if "*" in path else system.find(path, detail=True)
        if not listed:
            raise FileNotFoundError(2, "No such file or directory", name)
        origin, _, outer = name.partition("::")
        prefix = origin[: origin.index("://") + 3] if outer else origin.rstrip("/").removesuffix(path.rstrip("/"))
        whole = outer or prefix.endswith("://") or prefix == origin.rstrip("/")
        return [
            Stored(
                (system.unstrip_protocol(each) if whole else prefix + each) + f"::{outer}" * bool(outer),
                about.get("size") or 0,
                str(next((about[key] for key in ("mtime", "LastModified", "ETag", "created") if key in about), "")),
            )
            for each, about in sorted(listed.items())
            if about["type"] == "file"
        ]


@contextmanager
def _store(name: str) -> Iterator[tuple[Any, str]]:
    """Each store has exceptions of its own."""
    with needing("dask", "a path with ://"):
        from fsspec.core import url_to_fs
    try:
        yield url_to_fs(name)
    except OSError:
        raise
    except Exception as error:
        raise InputError(f"{name}: cannot be opened: {error}") from None
