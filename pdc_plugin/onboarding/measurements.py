"""Compares a few seconds of data with the model and the mapping."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from detector.arrays import Bools, Complexes, Floats
from detector.errors import listing
from detector.grid import Grid, islands
from detector.measurements.buffer import ABSENT
from detector.parameters import SHIPPED
from detector.planning.plausibility import misplaced
from pdc_plugin.onboarding import levels
from pdc_plugin.onboarding.currents import check_currents
from pdc_plugin.onboarding.phasing import FieldPhasing
from pdc_plugin.onboarding.sampling import Sample
from pdc_plugin.onboarding.switching import FieldSwitching, standing_phasors
from pdc_plugin.pipeline.alignment.aligner import Aligner
from pdc_plugin.pipeline.binding import DOUBTFUL_TIME, Binding, ChannelSpec, positive_columns, unbound
from pdc_plugin.pipeline.pipeline import specs_of
from pdc_plugin.problems import Problem
from pdc_plugin.recordings.names import named_kind
from pdc_plugin.site.model import SiteModel

WIRING_DEG = 20.0  # an offset this near a multiple of 60° is taken for one
DELTA_DEG = 5.0  # and one this near 30° may come from a delta connection
WINDOW_FRAMES = 30  # the angles are taken from the first so many frames that most PMUs share
RESTLESS = 4.0  # a current's magnitude moves this many times as much as a voltage's
_NO_VOLTAGE = "reads zero, or only noise"
_WIRING = {
    120: "its phases are labelled one place round: correct the phase rotation or the reference phase in the PMU",
    180: "its polarity is reversed: correct the voltage transformer's wiring, or the PMU's setting",
    60: "its polarity is reversed and its phases are labelled one place round: correct both",
}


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
    aligned = np.vstack([np.empty((0, len(specs)), np.complex128), *(a.values for a in aligner.take(0.0, flush=True))])
    phasing = FieldPhasing(model, aligned)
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
    aligned: Complexes,
) -> Iterator[Problem]:
    count, phasors = len(model.mapping.voltages), len(model.mapping.entries)
    magnitude, motion, trouble = np.full(phasors, np.nan), np.full(phasors, np.nan), dict[int, str]()
    for sample, binding in heard:
        batch = sample.batch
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
    frames = np.where(np.isfinite(magnitude), phasing.corrected(aligned)[:, :phasors], np.nan)
    sound, standing = np.isfinite(magnitude[:count]), standing_phasors(frames, count)
    for voltage, doubt in _doubt_angles(model, model.grid, specs, frames[:, :count], sound) if len(frames) else ():
        if doubt.kind == "wiring_offset":  # no operating point fits such an angle, so no line would be found
            standing[voltage] = np.nan
    field = FieldSwitching(model.grid, model.mapping, standing)
    line_side = field.line_side([column for column, reason in trouble.items() if reason == _NO_VOLTAGE])
    yield from field.problems(str(model.case), line_side)
    for column, reason in trouble.items():
        if column not in line_side:
            yield _problem(specs[column], "dead_channel", reason, "repair it, map another channel, or delete the row")
    sound[list(line_side)] = False
    yield from _check_levels(model, specs, magnitude[:count], motion[:count], sound)
    if len(frames):
        yield from _check_angles(model, field, specs, frames[:, :count], sound)
        voltages = np.where(sound, frames[:, :count], np.nan)
        yield from check_currents(model.grid, field, model.mapping, voltages, frames[:, count:])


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
    model: SiteModel, specs: list[ChannelSpec], magnitude: Floats, motion: Floats, sound: Bools
) -> Iterator[Problem]:
    """Clears `sound` for what is no voltage."""
    grid = model.grid
    buses = [entry.sensor.bus for entry in model.mapping.voltages]
    base_kv = grid.buses.base_kv[[grid.bus_positions[bus] for bus in buses]]
    convention = levels.commonest_convention(magnitude, base_kv[:, None])
    kv, usual_motion = magnitude * levels.CONVENTIONS[convention], np.median(motion[sound]) if sound.any() else 0
    for column in np.flatnonzero(sound & (base_kv > 0) & ~levels.fits(kv, base_kv)).tolist():
        item, size = specs[column], float(magnitude[column])
        low = kv[column] < 0.05 * base_kv[column]
        if low and (named_kind(item.channels[0]) == "current" or motion[column] > RESTLESS * usual_motion):
            sound[column] = False
            remedy = "map the voltage channel instead, or give this row the to_bus of its line"
            yield _problem(item, "current_as_voltage", f"reads {size:.4g} and behaves like a current", remedy)
        elif not levels.is_unscaled(size):
            level = f"bus {buses[column]} is at {base_kv[column]:g} kV"
            message = f"reads {kv[column]:.4g} kV (taken as {convention}), and {level}"
            yield _problem(
                item,
                "voltage_level",
                message,
                "map the bus on the PMU's side of the transformer, or check the PMU's ratio",
            )


def _check_angles(
    model: SiteModel, field: FieldSwitching, specs: list[ChannelSpec], frames: Complexes, sound: Bools
) -> Iterator[Problem]:
    """Clears `sound` for what is wired or mapped wrongly.

    A voltage on the wrong bus can look like an open line. So an open line excuses a voltage only if the other
    readings show that line too, or if no mistake would give that angle.
    """

    def doubts(grid: Grid) -> dict[int | None, Problem]:
        return dict(_doubt_angles(model, grid, specs, frames, sound, explained_only=True))

    found = dict(_doubt_angles(model, field.grid, specs, frames, sound))
    for column in doubts(model.grid) if field.grid is not model.grid else ():
        if column is not None and column not in found and (again := doubts(field.without(column).grid).get(column)):
            message = f"{again.message}. An open line would explain it too, but no other reading shows one"
            found[column] = replace(again, message=message)
    sound[[column for column in found if column is not None]] = False
    yield from found.values()


def _doubt_angles(
    model: SiteModel,
    grid: Grid,
    specs: list[ChannelSpec],
    frames: Complexes,
    sound: Bools,
    *,
    explained_only: bool = False,
) -> Iterator[tuple[int | None, Problem]]:
    """Each problem with its voltage, if it is about just one. `explained_only` skips angles that fit no mistake."""
    present = (np.abs(frames) > 0) & sound
    frames = np.where(present, frames, np.nan)[present.sum(axis=1) == present.sum(axis=1).max()][:WINDOW_FRAMES]
    numbers = np.array([entry.sensor.bus for entry in model.mapping.voltages])
    buses = np.array([grid.bus_positions[bus] for bus in numbers])
    apart, island = np.exp(1j * np.angle(frames / grid.buses.voltage_pu[buses])), islands(grid)[buses]
    off = np.full(len(buses), np.nan, np.complex128)
    for label in np.unique(island[np.isfinite(apart[0])]):
        members = np.flatnonzero((island == label) & np.isfinite(apart[0]))
        centre = members[np.abs(apart[0, members, None] - apart[0, members]).sum(axis=1).argmin()]
        with warnings.catch_warnings(action="ignore"):
            off[members] = np.nanmean(apart[:, members] / apart[:, [centre]], axis=0)
    if unjudged := [specs[column].name for column in np.flatnonzero(sound & np.isnan(off))]:
        message = f"the angles of {', '.join(unjudged[:8])} were not checked: they share no frame with the others"
        yield None, Problem("warning", "source", "data", message, "check the sources' clocks")
    off_deg = np.angle(off, deg=True)
    turns = np.rint(off_deg / 60) * 60
    wired = (np.abs(turns) > 0) & (np.abs(off_deg - turns) < WIRING_DEG)
    for column in np.flatnonzero(wired).tolist():
        message = (
            f"is {off_deg[column]:+.0f}° from the angle that the model and the other PMUs give bus {numbers[column]}"
        )
        yield column, _problem(specs[column], "wiring_offset", message, _WIRING[abs(int(turns[column]))])
    columns = np.flatnonzero(np.isfinite(off) & ~wired)
    angles_rad = np.angle(off * grid.buses.voltage_pu[buses])[columns]
    for each in misplaced(grid, buses[columns], angles_rad, SHIPPED):
        column = int(columns[each.sensor])
        message = f"may be on the wrong bus: it is {each.off_deg:+.1f}° from what is expected at bus {numbers[column]}"
        likelier = f"its angle fits bus {', '.join(map(str, each.fitting_buses))}. " if each.fitting_buses else ""
        if abs(abs(each.off_deg) - 30) < DELTA_DEG:
            likelier += "A voltage between phases, or one across a delta-wye transformer, is 30° off. "
        remedy = f"{likelier}Check the row, and the model's switching near it"
        if likelier or not explained_only:
            yield column, _problem(specs[column], "wrong_bus", message, remedy)
