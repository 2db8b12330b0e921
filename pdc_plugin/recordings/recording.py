"""A recording of any format, recognised by its content."""

from collections.abc import Callable, Iterator
from io import UnsupportedOperation
from os import PathLike, fspath

from pdc_plugin.errors import InputError
from pdc_plugin.recordings.formats import Content, read_content
from pdc_plugin.recordings.frames import Group
from pdc_plugin.recordings.options import CsvOptions
from pdc_plugin.system.logs import get_logger
from pdc_plugin.system.storage import open_binary
from protocol import DataBatch, ProtocolError

log = get_logger(__name__)

MAX_WARNINGS = 50


class Recording:
    """Iterating gives its data as `DataBatch`es, a little at a time. Each `InputError` starts with the file's name.

    Damage that leaves the rest readable is listed in `warnings`, and logged unless it is `quiet`.
    """

    def __init__(self, path: str | PathLike[str], options: CsvOptions | None = None, *, quiet: bool = False) -> None:
        self.name = fspath(path)
        self.warnings: list[str] = []
        self.read_bytes = 0  # of the file as it is stored, for a progress bar
        self.first_s: float | None = None  # the times of the first and the last frame that have been read
        self.last_s: float | None = None
        self._options, self._quiet = options or CsvOptions(), quiet
        try:
            with open_binary(self.name) as file:
                self.size_bytes = file.seek(0, 2)
        except UnsupportedOperation:
            raise InputError(f"{self.name}: a pipe cannot be read twice; save the recording to a file") from None
        except InputError:
            raise
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"{self.name}: cannot be read: {reason}; check the path") from None

    def __iter__(self) -> Iterator[DataBatch]:
        return (batch for group in self.groups() for _, batch in group)

    def reporting_to(self, advance: Callable[[float], None]) -> Iterator[DataBatch]:
        """The batches, while `advance` is told of the bytes read."""
        told = 0
        for batch in self:
            advance(self.read_bytes - told)
            told = self.read_bytes
            yield batch

    def one_stream(self, idcode: int | None = None) -> Iterator[DataBatch]:
        """The batches of the stream with this id, or of the first."""
        chosen, others = None, set()
        for name, batch in (each for group in self.groups() for each in group):
            if chosen is None and idcode in (None, batch.configuration.idcode):
                chosen = name
            if name == chosen:
                yield batch
            elif batch.configuration.idcode not in others:
                others.add(batch.configuration.idcode)
                if idcode is None:
                    self._warn(f"it also holds {name}, which is left out; choose one with --stream")
        if chosen is None:
            raise InputError(f"{self.name}: it has no stream {idcode}, only {', '.join(map(str, sorted(others)))}")

    def groups(self) -> Iterator[Group]:
        """Batches from the same stretch of the file, each with the name of its stream."""
        with open_binary(self.name) as file:
            try:
                for group in read_content(Content(self.name, file, self._options, self._warn)):
                    self.read_bytes = file.tell()
                    self.first_s = float(group[0][1].time_s[0]) if self.first_s is None else self.first_s
                    self.last_s = float(group[-1][1].time_s[-1])
                    yield group
            except (InputError, ProtocolError) as error:
                raise InputError(f"{self.name}: {error}") from None

    def _warn(self, message: str) -> None:
        if message not in self.warnings and len(self.warnings) < MAX_WARNINGS:
            self.warnings.append(message)
            if not self._quiet:
                log.warning(message, recording=self.name)
