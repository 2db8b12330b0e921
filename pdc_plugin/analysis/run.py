"""Recordings through the same pipeline as live streams."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from detector import Event
from detector.learning.learned import Learned
from pdc_plugin.analysis.arrivals import arrivals
from pdc_plugin.analysis.naming import is_lenient, origin_of
from pdc_plugin.errors import InputError
from pdc_plugin.pipeline.binding import unbound
from pdc_plugin.pipeline.pipeline import FrameHook, Pipeline
from pdc_plugin.problems import raise_errors
from pdc_plugin.recordings import Recording
from pdc_plugin.recordings.frames import Group
from pdc_plugin.site.model import SiteModel


def analyze(
    model: SiteModel,
    recordings: Sequence[Recording],
    emit: Callable[[list[Event]], None],
    *,
    state: Mapping[str, Any] | None = None,
    learned: Learned | None = None,
    frame_hooks: Sequence[FrameHook] = (),
    advanced: Callable[[], None] = lambda: None,
) -> Pipeline:
    """The recordings are of one period. `state` is a detector's snapshot to start from.

    `learned` is used as it is, in place of the model's, which is faded to the time of the first frames.
    """
    origins: dict[str, str | None] = {}

    def apart(source: str, late_s: float) -> None:
        message = (
            f"{source} starts {late_s:.0f} s after the other streams end, so it cannot be aligned with them: "
            "a clock is wrong, or the recordings are not of one period."
        )
        pipeline.notices.report("source_clock", f"{source} (apart)", message)

    files = [_named(model, recording, origins, len(recordings) > 1) for recording in recordings]
    groups = arrivals(files, model.site.alignment.wait_s / 2.5, apart)
    first = list(islice(groups, 1))
    if learned is not None:
        model = model.knowing(learned)
    elif first:
        model = model.at(first[0][0])
    pipeline = Pipeline(model, emit)
    pipeline.frame_hooks.extend(frame_hooks)
    pipeline.expected_sources = len(recordings)
    if state is not None:
        pipeline.restore(state)
    now_s = 0.0
    for now_s, group in chain(first, groups):
        for source, batch in group:
            origin = origins[source]
            pipeline.add(source, batch, now_s, known_as=origin, lenient=is_lenient(model, origin))
        if pipeline.aligner.buffers:
            pipeline.advance(now_s)
        advanced()
    if not pipeline.aligner.buffers and not pipeline.frames:
        _refuse(pipeline, recordings[0].name)
    pipeline.advance(now_s, flush=True)
    return pipeline


def _named(model: SiteModel, recording: Recording, origins: dict[str, str | None], several: bool) -> Iterator[Group]:
    origin = origin_of(model, recording.name)
    for group in recording.groups():
        named = [(f"{recording.name} {stream}" if several else stream, batch) for stream, batch in group]
        origins.update((source, origin) for source, _ in named)
        yield named


def _refuse(pipeline: Pipeline, label: str) -> None:
    try:
        raise_errors(list(unbound(pipeline.specs, list(pipeline.bindings.values())).values())[:5])
    except InputError as error:
        raise InputError(f"{label}: none of the mapping's channels is in it:\n{error}") from None
