"""What a running monitor has learned, in a folder beside its journal. It is kept with the origin that it grew from."""

import shutil
from pathlib import Path

from detector.learning.learned import Learned
from pdc_plugin.errors import InputError
from pdc_plugin.site.learned import fingerprint, read_learned, write_learned
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

IN_USE = "in-use.json"  # the last state that was taken up
ALL_LESSONS = "all-lessons.json"  # the fit of every lesson so far, which is the prior of the next run
ORIGIN = "origin"  # the fingerprint of the site's learned file


class KeptStates:
    def __init__(self, folder: Path, origin: Learned) -> None:
        self._folder, self._origin = folder, origin
        self._fingerprint = fingerprint(origin).encode()
        self._is_own = False  # whether what the folder holds is being carried on

    def resume(self) -> tuple[Learned, Learned]:
        """`IN_USE` and `ALL_LESSONS`, or else the origin. Raises `InputError` if they cannot be read."""
        try:
            if (self._folder / ORIGIN).read_bytes().strip() != self._fingerprint:
                return self._origin, self._origin
            in_use = self._read(IN_USE) or self._origin
            all_lessons = self._read(ALL_LESSONS) or in_use
        except FileNotFoundError:
            return self._origin, self._origin
        except OSError as error:
            raise InputError(f"{self._folder}: cannot be read: {error.strerror}") from None
        self._is_own = True
        return in_use, all_lessons

    def write(self, name: str, learned: Learned) -> None:
        """A failure is logged, and learning goes on in memory."""
        try:
            if not self._is_own or not (self._folder / ORIGIN).exists():
                self._begin()
            write_learned(self._folder / name, learned)
        except (OSError, InputError) as error:
            log.error("What has been learned could not be saved", folder=str(self._folder), reason=str(error))

    def _read(self, name: str) -> Learned | None:
        return read_learned(self._folder / name) if (self._folder / name).exists() else None

    def _begin(self) -> None:
        """States that are not carried on are set aside."""
        if any(self._folder.glob("*.json")):
            previous = self._folder.with_name(f"{self._folder.name}.previous")
            shutil.rmtree(previous, ignore_errors=True)
            self._folder.rename(previous)
        self._folder.mkdir(exist_ok=True)
        (self._folder / ORIGIN).write_bytes(self._fingerprint)
        self._is_own = True
