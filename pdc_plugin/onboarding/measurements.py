"""Compares a sample of data with the model and the mapping."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from detector.arrays import Complexes, Floats
from detector.errors import listing
from detector.measurements.buffer import ABSENT
from detector.parameters import SHIPPED
from pdc_plugin.onboarding import levels
from pdc_plugin.onboarding.area import standing_phasors
from pdc_plugin.onboarding.comparison import Comparison
from pdc_plugin.onboarding.phasing import FieldPhasing
from pdc_plugin.onboarding.sampling import Sample
from pdc_plugin.pipeline.alignment.aligner import Aligned, Aligner
from pdc_plugin.pipeline.binding import DOUBTFUL_TIME, Binding, ChannelSpec, positive_columns, unbound
from pdc_plugin.pipeline.pipeline import specs_of
from pdc_plugin.problems import Problem
from pdc_plugin.recordings.names import named_kind
from pdc_plugin.site.model import SiteModel

FIRST_S = 3.0  # of a sample, by which each channel's health is judged. An event may come later
RESTLESS = 4.0  # a current's magnitude moves this many times as much as a voltage's
_NO_VOLTAGE = "reads zero, or only noise"


def check_measurements(model: SiteModel, samples: Sequence[Sample]) -> tuple[list[Problem], FieldPhasing]:
    """The other checks see the data with its miswiring undone, as the detector does."""
    specs = specs_of(model)
    problems = [Problem("error", "source", each.name, each.problem) for each in samples if each.problem]
    heard = [(sample, _binding(model, specs, sample)) for sample in samples if sample.batches]
    aligner = Aligner(len(specs), len(model.mapping.entries), np.inf, beside=positive_columns(specs))
    for sample, binding in heard:
        batch = sample.batch
        aligner.connect(sample.name, batch.configuration.rate_hz, binding.columns)
        aligner.add(sample.name, batch.time_s, binding.values(batch), 0.0)
    runs = aligner.take(0.0, flush=True)
    values = np.vstack([np.empty((0, len(specs)), np.complex128), *(each.values for each in runs)])
    aligned = Aligned(np.concatenate([[], *(each.time_s for each in runs)]), values, aligner.rate_hz)
    phasing = FieldPhasing(model, values[: _first_frames(aligned.rate_hz)])
    if heard:
        missing = unbound(specs, [binding for _, binding in heard]).values()
        problems += [each for each in missing if each.kind != "unknown_station" or len(heard) == len(samples)]
        problems += _check_channels(model, specs, heard, phasing, aligned)
    return problems, phasing


def _check_channels(
    model: SiteModel,
    specs: list[ChannelSpec],
    heard: list[tuple[Sample, Binding]],
    phasing: FieldPhasing,
    aligned: Aligned,
) -> Iterator[Problem]:
    count, phasors = len(model.mapping.voltages), len(model.mapping.entries)
    magnitude, motion, trouble = np.full(phasors, np.nan), np.full(phasors, np.nan), dict[int, str]()
    for sample, binding in heard:
        batch = sample.batch[: _first_frames(sample.batches[0].configuration.rate_hz)]
        values, unsynchronised = np.full((len(batch), len(specs)), ABSENT), binding.unsynchronised(batch)
        values[:, binding.columns] = binding.values(batch)
        if doubtful := [*dict.fromkeys(specs[column].name for column in binding.doubtful_time(batch))]:
            remedy = "check the PMU's clock and antenna, and the PDC's sorting"
            yield Problem("warning", "time_quality", sample.name, f"{listing(doubtful)}: {DOUBTFUL_TIME}", remedy)
        for column, series in zip(binding.columns.tolist(), phasing.corrected(values).T[binding.columns], strict=True):
            if column < phasors and (reason := _why_dead(series, column in unsynchronised, column < count)):
                trouble[column] = reason
            elif column < phasors:
                sizes = np.abs(series[np.isfinite(series)])
                magnitude[column] = np.median(sizes)
                motion[column] = np.median(np.abs(np.diff(sizes))) / (magnitude[column] or 1)
    trouble = {at: reason for at, reason in trouble.items() if np.isnan(magnitude[at]) and at not in phasing.findings}
    yield from phasing.problems(set(trouble))
    wrong_levels, faint = _check_levels(model, specs, magnitude[:count], motion[:count])
    remedy = "repair it, map another channel, or delete the row"
    faulty = {at: _problem(specs[at], "dead_channel", reason, remedy) for at, reason in trouble.items()} | wrong_levels
    if not len(aligned.time_s):
        yield from faulty.values()
        return
    magnitude[faint] = np.nan
    values = phasing.corrected(aligned.values)
    values[:, np.flatnonzero(np.isnan(magnitude))] = np.nan
    start = standing_phasors(values[: _first_frames(aligned.rate_hz), :phasors], count)
    dead = [*faint, *(at for at, reason in trouble.items() if reason == _NO_VOLTAGE)]
    comparison = Comparison(model, replace(aligned, values=values), start, dead)
    yield from comparison.statuses.values()
    yield from (problem for at, problem in faulty.items() if at not in comparison.line_side)
    if unjudged := [specs[at].name for at in np.flatnonzero((np.isfinite(magnitude) & np.isnan(start))[:count])]:
        message = f"the angles of {listing(unjudged)} were not checked: they share no frame with the others"
        yield Problem("warning", "source", "data", message, "check the sources' clocks")
    told = {("ratio", each.place) for each in wrong_levels.values()}
    yield from (each for each in comparison.others.values() if (each.kind, each.place) not in told)


def _first_frames(rate_hz: float) -> int:
    return max(round(FIRST_S * rate_hz), 2)


def _binding(model: SiteModel, specs: list[ChannelSpec], sample: Sample) -> Binding:
    configuration = sample.batches[0].configuration
    if sample.section:
        return Binding(specs, configuration, sample.name, sample.section.allow_unsynchronised)
    return Binding(specs, configuration, None, any(source.allow_unsynchronised for source in model.site.source))


def _problem(item: ChannelSpec, kind: str, message: str, remedy: str) -> Problem:
    return Problem("error", kind, item.place, f"{item.station!r} {'|'.join(item.channels)!r} {message}", remedy)


def _why_dead(series: Complexes, unsynchronised: bool, is_voltage: bool) -> str | None:
    known = series[np.isfinite(series)]
    if len(known) < max(0.05 * len(series), 2):
        return "is flagged as not synchronised (see allow_unsynchronised)" if unsynchronised else "has no valid value"
    if not is_voltage:  # an open line's current is zero, or noise
        return None
    sizes = np.abs(known)
    if np.median(sizes) < 1e-9 or np.median(np.abs(np.diff(known))) > 0.3 * np.median(sizes):
        return _NO_VOLTAGE
    return "repeats the same value" if len(known) > 10 and (np.diff(known) == 0).mean() > 0.9 else None


def _check_levels(
    model: SiteModel, specs: list[ChannelSpec], magnitude: Floats, motion: Floats
) -> tuple[dict[int, Problem], list[int]]:
    """The problems by voltage, and those of them that are too faint to be of a live bus."""
    grid, sound = model.grid, np.isfinite(magnitude)
    buses = [entry.sensor.bus for entry in model.mapping.voltages]
    base_kv = grid.buses.base_kv[[grid.bus_positions[bus] for bus in buses]]
    convention = levels.commonest_convention(magnitude, base_kv[:, None])
    kv, usual_motion = magnitude * levels.CONVENTIONS[convention], np.median(motion[sound]) if sound.any() else 0
    found = {}
    for at in np.flatnonzero(sound & (base_kv > 0) & ~levels.fits(kv, base_kv)).tolist():
        item, size = specs[at], float(magnitude[at])
        low = kv[at] < 0.05 * base_kv[at]
        if low and (named_kind(item.channels[0]) == "current" or motion[at] > RESTLESS * usual_motion):
            remedy = "map the voltage channel instead, or give this row the to_bus of its line"
            found[at] = _problem(item, "current_as_voltage", f"reads {size:.4g} and behaves like a current", remedy)
        elif not levels.is_unscaled(size):
            message = f"reads {kv[at]:.4g} kV (taken as {convention}), and bus {buses[at]} is at {base_kv[at]:g} kV"
            remedy = "map the bus on the PMU's side of the transformer, or check the PMU's ratio"
            found[at] = _problem(item, "voltage_level", message, remedy)
    return found, [at for at in found if kv[at] < SHIPPED.watching.dead_share * base_kv[at]]
