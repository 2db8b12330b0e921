"""Saving what a run knows, restoring it, and taking over from a run on another model, mapping or rate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from detector.alarms import breakers
from detector.alarms.snapshot import Knowledge, read_snapshot, write_snapshot
from detector.alarms.tracker import IN_FIELD
from detector.running.parts import Parts

NEXT_FRAME = 0.9  # of a period: a frame at least this much later than the last is the next, whatever its rounding
_SUPERSEDED = "Superseded, as the model or the mapping has changed."
_WITHDRAWN = "Withdrawn, as the new model has no such branch. The line may still be open."


def snapshot(parts: Parts) -> dict[str, Any]:
    knowledge = Knowledge(
        parts.network.reported_switching,
        list(parts.alarms.open.values()),
        parts.catch_up.reference,
        parts.network.switches,
        list(parts.shelves.open.values()),
        parts.breakers.reports,
        parts.breakers.sources,
        parts.network.altered_pu,
    )
    return write_snapshot(knowledge, parts.prepared.identities, parts.channels.names) | parts.phasing.snapshot()


def restore(parts: Parts, saved: Mapping[str, Any]) -> None:
    network = parts.network
    identities = parts.prepared.identities
    known = read_snapshot(saved, identities, network.equipment, parts.channels.names, parts.parameters.policy)
    parts.phasing.restore(saved)
    parts.withdrawn = known.withdrawn
    parts.renamed = known.renamed
    parts.alarms.restore(known.alarms)
    parts.catch_up.restore(known.reference)
    for branch, closed in known.switched.items():
        network.switch(branch, closed)
    network.alter({branch: size for branch, size in known.altered_pu.items() if network.has(branch)})
    network.switches = {branch: closed for branch, closed in known.switches.items() if network.has(branch)}
    if reference := parts.catch_up.reference:
        was_closed = network.switched_from(reference.in_service)
        parts.tracker.assume_closed(np.flatnonzero(was_closed & ~network.in_service).tolist())
    parts.shelves.restore(known.shelves)
    parts.breakers.restore(known.breakers, known.sources)
    parts.follow_switching()


def inherit(new: Parts, old: Parts, shift_s: float) -> None:
    """Restores the other's snapshot, and then has each part take over what a snapshot leaves out."""
    restore(new, snapshot(old))
    new.withdrawn += old.withdrawn
    new.renamed |= old.renamed
    new.reporter.outbox += old.reporter.outbox
    new.reporter.time_s = old.reporter.time_s + shift_s

    def find(branch: int) -> int | None:
        return new.prepared.identities.find(old.prepared.identities.of(branch))

    def find_modelled(branch: int) -> int | None:
        return found if (found := find(branch)) is not None and new.network.has(found) else None

    new.health.inherit(old.health, shift_s)
    new.phasing.inherit(old.phasing)
    new.alarms.inherit(old.alarms, find, shift_s)
    new.withdrawn += new.tracker.inherit(old.tracker, find_modelled)
    new.withdrawn += new.breakers.inherit(old.breakers, find)
    new.follow_switching()
    if new.prepared.grid is old.prepared.grid and new.channels.names == old.channels.names:
        new.tracker.take_over(old.tracker)
        new.follow_switching()
    _warm_up(new, old, shift_s)
    new.catch_up.inherit(old.catch_up, find, shift_s)
    new.withdrawn += [event for event in old.passing_events() if event.kind not in (*IN_FIELD, breakers.KIND)]


def _warm_up(new: Parts, old: Parts, shift_s: float) -> None:
    """On the other's last quiet frames, for the sensors of the same name."""
    positions = {name: position for position, name in enumerate(old.channels.names)}
    columns = np.array([positions.get(name, -1) for name in new.channels.names])
    slots = old.buffer.window(new.parameters.watching.inherited_s)
    slots = slots[old.buffer.ambient(slots)]
    three = columns[new.channels.three_phase]
    unbalance = np.where(three >= 0, old.buffer.unbalance(slots, three), np.nan)
    for slot, others in zip(slots.tolist(), unbalance, strict=True):
        time_s = old.buffer.time_s(slot) + shift_s
        kept = np.where(columns >= 0, old.buffer.at(slot)[columns], np.nan)
        volts = np.exp(kept[: new.channels.voltages])
        if time_s - new.time_s > NEXT_FRAME / new.rate_hz:
            new.time_s = time_s
            new.buffer.add(time_s, np.concatenate([volts, kept[len(volts) :]]), new.health.usable)
            new.buffer.add_unbalance(others)
            new.step_test.listen(new.health.usable)
            new.step_test.update(new.health.usable, new.alarms.switching())
            if new.crossings is not None:
                new.crossings.chart.update(time_s, volts)
                new.crossings.chart.reset()
    new.step_test.finish()
    new.step_test.abandon()


def announce(parts: Parts) -> None:
    """Reports what the new model has withdrawn or renamed. That waits until there is a time to report it at."""
    while parts.withdrawn:
        event = parts.withdrawn.pop()
        parts.reporter.cleared(event, message=_WITHDRAWN if event.type == "line_outage" else _SUPERSEDED)
    for alarm in reversed(parts.alarms.open.values()):
        if alarm.event.id in parts.renamed:
            alarm.event = parts.reporter.updated(alarm.event)
    parts.renamed.clear()
