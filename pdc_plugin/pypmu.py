"""For programs that already use pypmu (`synchrophasor` on PyPI): give its frames to `Monitor.add_source`.

Call `repair` before using pypmu on Python 3.10 and later.
"""

import collections
import collections.abc
from typing import Any

from pdc_plugin.errors import InputError

__all__ = ["FrameEncoder", "repair"]


def repair() -> None:
    """pypmu looks for `collections.Sequence`, which Python 3.10 removed."""
    vars(collections).setdefault("Sequence", collections.abc.Sequence)


class FrameEncoder:
    """pypmu's frame objects as bytes. A data frame is led by its configuration whenever that is new."""

    def __init__(self) -> None:
        self._configuration: object = None

    def encode(self, frame: Any) -> bytes:
        if not hasattr(frame, "convert2bytes"):
            raise InputError(f"a source gives bytes, DataBatches or pypmu frames, not {type(frame).__name__}")
        repair()
        lead, configuration = b"", getattr(frame, "cfg", None)
        if configuration is not None and configuration is not self._configuration:
            self._configuration, lead = configuration, configuration.convert2bytes()
        return lead + bytes(frame.convert2bytes())
