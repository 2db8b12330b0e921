"""Writing `.c37` files: plain C37.118 frames back to back, each configuration before the data that it describes.

There is no wrapper to version. Each frame states its own edition of the standard.
"""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from pdc_plugin.system.files import replacing
from protocol import Configuration, DataBatch, announce


class RecordingWriter:
    """Writes batches as C37.118 frames, with each configuration before its data."""

    def __init__(self, file: BinaryIO) -> None:
        self.size_bytes = 0
        self._file = file
        self._written: dict[int, Configuration] = {}

    def write(self, batch: DataBatch) -> None:
        if not len(batch):
            return
        configuration, data = batch.configuration, batch.encode()
        known = self._written.get(configuration.idcode)
        if known is not configuration and known != configuration:
            data = announce(configuration, batch.time_s[0]) + data
        self._written[configuration.idcode] = configuration
        self._file.write(data)
        self.size_bytes += len(data)


def write_recording(path: str | PathLike[str], batches: Iterable[DataBatch]) -> None:
    """Writes a `.c37` file, which appears only once it is whole."""
    with replacing(Path(path)) as partial, partial.open("wb") as file:
        writer = RecordingWriter(file)
        for batch in batches:
            writer.write(batch)
