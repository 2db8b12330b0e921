"""Which files an archive has, and when their frames are."""

import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from detector.arrays import Floats
from pdc_plugin.analysis.naming import options_for, origin_of
from pdc_plugin.backtest.setup import Setup
from pdc_plugin.errors import InputError
from pdc_plugin.pipeline.binding import Binding, unbound
from pdc_plugin.pipeline.pipeline import specs_of
from pdc_plugin.recordings import Recording
from pdc_plugin.recordings.formats import format_of, names_beside
from pdc_plugin.recordings.frames import read_frames
from pdc_plugin.site.model import SiteModel
from pdc_plugin.system.storage import Stored, files_under, is_url, open_binary
from protocol import DataBatch, ProtocolError

NEAR_S = 2.0  # frames may change places by this much. One that is further from both of its neighbours is a stray
GAP_S = 60.0  # a longer one ends a stretch
MAX_PARTS = 100  # each is read from the file's start
ENDS_BYTES = 1 << 17  # of each end of a file of frames, from which its times are judged if they fit its size
_COMTRADE_HALF = re.compile(r"\.(cfg|dat)(?:\.gz)?(?:::|$)", re.IGNORECASE)
_BESIDE = re.compile(
    r"\.(hdr|inf|md|json|toml|html|png|pdf|log|crc|lock|sqlite|raw|dyr|m|mat|xml|xlsx)$|^columns-[0-9a-f]{8}\.csv$",
    re.IGNORECASE,
)


@dataclass
class Part:
    """Frames of one stream of a file, whose time does not go back."""

    file: Stored
    stream: str
    rate_hz: float
    skipped: int = 0  # that stream's frames before it, strays apart
    frames: int | None = None  # None for all the rest
    stretches: list[tuple[float, float]] = field(default_factory=list)
    voltages: int = 0  # a bit for each of the mapping's that it has

    @property
    def first_s(self) -> float:
        return self.stretches[0][0]

    @property
    def last_s(self) -> float:
        return self.stretches[-1][1]


@dataclass
class Contents:
    parts: list[Part] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def list_archive(paths: Sequence[str], leaving_out: Collection[Path]) -> tuple[list[Stored], list[str]]:
    """The files, each once; and those in a folder that are taken for something other than recordings."""
    files, others, own = dict[str, Stored](), [], [each.resolve() for each in leaving_out]
    picked = set[str]()  # by name or by pattern, and not as part of a folder
    for path in paths:
        try:
            found = files_under(path if is_url(path) else str(Path(path).resolve()))
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
        in_folder = len(found) != 1 or Path(found[0].name).name != Path(path).name
        for each in found:
            place = Path(each.name.partition("::")[0])
            if in_folder and (place.name.startswith((".", "_", "~")) or any(map(place.is_relative_to, own))):
                continue
            if in_folder and _BESIDE.search(place.name):
                others.append(each.name)
            else:
                files[each.name] = each
        if not in_folder or "*" in path:
            picked.update(each.name for each in found)
    return _with_companions(files, picked), others


def _with_companions(files: dict[str, Stored], picked: Collection[str]) -> list[Stored]:
    """A COMTRADE pair is one recording, which changes when either file does. Of those `picked`, one may be unlisted."""
    recordings = {}
    for name, file in files.items():
        half = _COMTRADE_HALF.search(name)
        is_data = bool(half and half[1].lower() == "dat")
        names = names_beside(name, ".cfg" if is_data else ".dat") if half else []
        found = (files.get(each) or (_stored(each) if name in picked else None) for each in names)
        if (companion := next(filter(None, found), None)) is None:
            recordings[name] = file
        elif not (is_data and companion.name in files):
            version = f"{file.version} {companion.size_bytes} {companion.version}"
            recordings[name] = file._replace(version=version)
    return sorted(recordings.values())


def _stored(name: str) -> Stored | None:
    with suppress(OSError):
        return next(iter(files_under(name)), None)
    return None


def index_files(setup: Setup, files: Sequence[Stored]) -> list[Contents]:
    model = setup.model_at(0.0)
    return [_index(setup, model, file) for file in files]


def _index(setup: Setup, model: SiteModel, file: Stored) -> Contents:
    """What comes before the damage in a file is kept."""
    contents, parts, bindings = Contents(), dict[str, Part](), dict[str, Binding]()
    voltages, mapped_voltages = dict[str, int](), len(model.mapping.voltages)
    try:
        recording = Recording(file.name, options_for(model, file.name, setup.options), quiet=True)
        contents.warnings, quick = recording.warnings, _by_its_ends(file)
        for stream, batch in quick or without_strays(recording, contents.warnings):
            if stream not in bindings or not bindings[stream].fits(batch.configuration):
                bindings[stream] = Binding(specs_of(model), batch.configuration, origin_of(model, file.name))
                voltages[stream] = sum(1 << at for at in bindings[stream].columns.tolist() if at < mapped_voltages)
            _extend(
                contents.parts, parts, Part(file, stream, batch.configuration.rate_hz), batch.time_s, bindings[stream]
            )
            parts[stream].voltages |= voltages[stream]
        if quick and contents.parts:
            whole = [(contents.parts[0].first_s, contents.parts[-1].last_s)]
            contents.parts = [replace(contents.parts[0], frames=None, stretches=whole)]
    except (InputError, OSError) as error:
        contents.problems.append(str(error) if file.name in str(error) else f"{file.name}: {error}")
    mapped = [part for part in contents.parts if part.stretches]
    if bindings and not mapped:
        reason = next(iter(unbound(specs_of(model), list(bindings.values())).values()), "")
        contents.problems.append(f"{file.name}: none of the mapping's channels is in it: {reason}")
    return replace(contents, parts=mapped)


def _extend(parts: list[Part], current: dict[str, Part], blank: Part, time_s: Floats, binding: Binding) -> None:
    steps = np.diff(time_s)
    for run in np.split(time_s, np.flatnonzero((steps < -NEAR_S) | (steps > GAP_S)) + 1):
        part, first_s, last_s = current.get(blank.stream), float(run.min()), float(run.max())
        if part is None or part.rate_hz != blank.rate_hz or (part.stretches and run[0] < part.last_s - NEAR_S):
            if len(parts) >= MAX_PARTS:
                raise InputError(f"its time goes back more than {MAX_PARTS} times, so the rest is passed over")
            skipped = part.skipped + (part.frames or 0) if part else 0
            parts.append(part := replace(blank, skipped=skipped, frames=0, stretches=[]))
            current[blank.stream] = part
        part.frames = (part.frames or 0) + len(run)
        if len(binding.columns) and part.stretches and first_s - part.last_s <= GAP_S:
            part.stretches[-1] = min(part.stretches[-1][0], first_s), max(part.last_s, last_s)
        elif len(binding.columns):
            part.stretches.append((first_s, last_s))


def without_strays(recording: Recording, warnings: list[str]) -> Iterator[tuple[str, DataBatch]]:
    last_s: dict[str, float] = {}
    for stream, batch in (each for group in recording.groups() for each in group):
        near_s = max(NEAR_S, 3.5 / batch.configuration.rate_hz)
        near = np.abs(np.diff(batch.time_s, prepend=last_s.get(stream, np.nan), append=np.nan)) <= near_s
        if not (kept := near[:-1] | near[1:]).all() and len(batch) > 1:
            batch, note = batch[kept], "frames whose time is far from their neighbours' are left out"
            warnings += [note] * (note not in warnings)
        if len(batch):
            last_s[stream] = float(batch.time_s[-1])
            yield stream, batch


def _by_its_ends(file: Stored) -> list[tuple[str, DataBatch]] | None:
    """The first and last frames of a file of one stream, if as many lie between as its size has room for."""
    if file.size_bytes < 4 * ENDS_BYTES:
        return None
    with open_binary(file.name) as opened:
        head = opened.read(ENDS_BYTES)
        if head[:1] != b"\xaa" or format_of(head).name != "frames":
            return None
        opened.seek(file.size_bytes - ENDS_BYTES)
        ends = io.BytesIO(head + opened.read(ENDS_BYTES))
    try:
        found = [each for group in read_frames(ends, lambda _: None) for each in group]
        batch = DataBatch.concatenate([batch for _, batch in found])
    except (InputError, ProtocolError):
        return None
    configuration, time_s = batch.configuration, batch.time_s
    room_s = file.size_bytes / configuration.layout.frame_bytes / configuration.rate_hz
    fits = abs(time_s[-1] - time_s[0] - room_s) < NEAR_S + room_s / 100 and (np.diff(time_s) > 0).all()
    return [(found[0][0], batch)] if fits else None
