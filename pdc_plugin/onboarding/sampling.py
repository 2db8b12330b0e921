"""A few seconds of data, live or recorded, for looking at."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from pdc_plugin.recordings import Recording
from pdc_plugin.site.schema import SourceSection
from pdc_plugin.sources.listening import listen
from pdc_plugin.sources.source import Source
from protocol import Counters, DataBatch

ANNOUNCED_WITHIN_S = 65.0  # a source without commands sends its configuration once a minute
MAX_FRAMES = 20_000


@dataclass
class Sample:
    """The frames of one stream, under its latest configuration."""

    name: str
    section: SourceSection | None = None  # None for a recording
    problem: str | None = None  # why there are no frames
    counters: Counters = field(default_factory=Counters)
    latencies_s: list[float] = field(default_factory=list)
    batches: list[DataBatch] = field(default_factory=list)
    frames: int = 0
    most_frames: float = MAX_FRAMES

    def add(self, batch: DataBatch) -> None:
        if self.batches and batch.configuration != self.batches[0].configuration:
            self.batches, self.frames = [], 0
        if self.frames < self.most_frames:
            self.batches.append(batch)
            self.frames += len(batch)

    @property
    def batch(self) -> DataBatch:
        return DataBatch.concatenate(self.batches)

    @property
    def length_s(self) -> float:
        return self.frames / self.batches[0].configuration.rate_hz if self.batches else 0.0


def sample_sources(sections: Sequence[SourceSection], seconds: float, most_frames: float = MAX_FRAMES) -> list[Sample]:
    """A source that fails its first attempt is given up, with the reason in its `problem`."""
    samples, first_s = (
        {each.name: Sample(each.name, each, most_frames=most_frames) for each in sections},
        dict[str, float](),
    )
    unasked = {each.name for each in sections if not each.commands}

    def receive(source: Source, batch: DataBatch) -> None:
        first_s.setdefault(source.name, time.monotonic())
        samples[source.name].add(batch)
        samples[source.name].latencies_s.append(time.time() - batch.time_s[-1])

    def settled(source: Source, elapsed_s: float) -> bool:
        if source.name in first_s:
            return time.monotonic() - first_s[source.name] >= seconds
        hopeful = source.name in unasked and source.counters.frames and elapsed_s < ANNOUNCED_WITHIN_S
        return source.problem is not None and not hopeful

    for source in listen(
        sections, receive, lambda sources, elapsed_s: all(settled(each, elapsed_s) for each in sources)
    ):
        samples[source.name].counters = source.counters
        if not samples[source.name].batches:
            samples[source.name].problem = source.problem or "stopped before any data came"
    return list(samples.values())


def sample_recording(recording: Recording, seconds: float) -> list[Sample]:
    """The start of each stream."""
    samples: dict[str, Sample] = {}
    for group in recording.groups():
        for name, batch in group:
            sample = samples.setdefault(name, Sample(f"{recording.name} ({name})"))
            if (wanted := round((seconds - sample.length_s) * batch.configuration.rate_hz)) > 0 or not sample.frames:
                sample.add(batch[: max(wanted, 1)])
        if all(sample.length_s >= 0.99 * seconds for sample in samples.values()):
            break
    return list(samples.values())
