"""The libraries that a plain install leaves out."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from pdc_plugin.errors import InputError

# As in pyproject.toml. The message names these, since the project's own name is not ours on PyPI.
EXTRAS = {
    "cgmes": ("pypowsybl",),
    "dask": ("distributed", "fsspec"),
    "mqtt": ("paho-mqtt",),
    "pandas": ("pandas",),
    "pandapower": ("pandapower",),
    "parquet": ("pyarrow",),
    "prometheus": ("prometheus-client",),
    "sttp": ("sttpapi",),
}


@contextmanager
def needing(extra: str, what: str) -> Iterator[None]:
    """Around the imports that `what` needs."""
    try:
        yield
    except ImportError:
        command = shlex.join([sys.executable, "-m", "pip", "install", *EXTRAS[extra]])
        raise InputError(f"{what} needs the extra [{extra}]: {command}") from None
