"""Neighbouring channels that are few enough for one search, and their data as the monitor would read it."""

import warnings
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.learning.learned import NOTHING_LEARNED
from detector.measurements.channels import Channels, Units
from detector.network.regions import neighbourhoods
from detector.network.switching_search import Findings, Search, usual_doubt
from detector.parameters import SHIPPED
from pdc_plugin.pipeline.alignment.aligner import Aligned
from pdc_plugin.pipeline.binding import Frames
from pdc_plugin.site.model import SiteModel

AVERAGED_FRAMES = 15  # half a second at the usual rate


class Area:
    """Its `model` has only its own rows of the mapping, and has learned nothing. `index` has their positions."""

    def __init__(self, whole: SiteModel, channels: Channels, index: Ints, aligned: Aligned, start: Complexes) -> None:
        mapping, count = whole.mapping, channels.voltages
        voltages = tuple(mapping.voltages[at] for at in index[index < count])
        currents = tuple(mapping.currents[at - count] for at in index[index >= count])
        self.model = replace(
            whole,
            mapping=replace(mapping, voltages=voltages, currents=currents),
            settings=replace(whole.settings, method="step"),  # the chart alone follows no operating point
            learned=NOTHING_LEARNED,
        )
        self.index, self.entries = index, self.model.mapping.entries
        self.channels = self.model.detector.basis.catalogue.channels
        self.times_s: Floats = aligned.time_s
        self.rate_hz = aligned.rate_hz
        phasors, _, unbalance = Frames.of(aligned.values, whole)
        self._phasors = phasors[:, index]
        self._unbalance = unbalance[:, :, np.isin(channels.three_phase, index)]
        standing, units = start[index], Units(self.channels)
        units.learn(standing[: len(voltages)])
        with np.errstate(invalid="ignore"):
            self.readings: Complexes = self.channels.without_zero_fill(standing) / units.base

    def frames(self, without: Collection[int]) -> tuple[Complexes, Complexes, Complexes]:
        """The voltages, the currents and the unbalance, as for `Detector.process`.

        It is `without` those voltages and the currents beside them, which are likely to share their mistakes.
        """
        left_out, count = np.isin(self.channels.own_voltage, list(without)), self.channels.voltages
        phasors = np.where(left_out, np.nan, self._phasors)
        unbalance = np.where(left_out[self.channels.three_phase], np.nan, self._unbalance)
        return phasors[:, :count], phasors[:, count:], unbalance

    def search(self, without: Collection[int]) -> Findings | None:
        """The monitor's own, for wrong statuses and wrong readings. None if no operating point fits."""
        grid, index = self.channels.grid, np.arange(len(self.channels))
        readings = np.where(np.isin(index, list(without)), np.nan, self.readings)
        doubt = usual_doubt(grid, grid.branches.in_service, SHIPPED.staleness)
        steps = Search(self.channels, index, readings, grid.branches.in_service, doubt, SHIPPED).findings({})
        try:
            while True:
                next(steps)
        except StopIteration as end:
            findings: Findings | None = end.value
        return findings


def areas_of(model: SiteModel, aligned: Aligned, start: Complexes) -> Iterator[Area]:
    """They overlap, and each lies in one island. `start` has the `standing_phasors` of the first frames."""
    mapping = model.mapping
    channels = Channels(model.grid, [each.sensor for each in mapping.voltages], [e.sensor for e in mapping.currents])
    for index in neighbourhoods(channels):
        if index[0] < channels.voltages:
            yield Area(model, channels, index, aligned, start)


def standing_phasors(frames: Complexes, voltages: int) -> Complexes:
    """(channels,): the mean of the first frames that most channels share, less their common rotation."""
    present = np.isfinite(frames).sum(axis=1)
    frames = frames[present == present.max(initial=0)][:AVERAGED_FRAMES]
    with warnings.catch_warnings(action="ignore"):
        turns = np.nansum(np.exp(1j * np.angle(frames[:, :voltages] / frames[:1, :voltages])), axis=1)
        return np.asarray(np.nanmean(frames * np.exp(-1j * np.angle(turns))[:, None], axis=0))
