"""What is done about each of the step test's decisions."""

from typing import Any

import numpy as np

from detector.alarms import describe
from detector.alarms.fault_records import fault_record
from detector.grid.topology import Topology
from detector.model.hypothesis import Kind
from detector.running.parts import Parts
from detector.step.decision import Decision, Stage


def while_deciding(parts: Parts) -> None:
    """On each frame of a transient."""
    status = parts.status()
    for name, statistic in (("step", status.step), ("chart", status.chart)):
        if statistic is not None and statistic.value >= parts.peaks.get(name, ("", 0.0))[1]:
            parts.peaks[name] = name, round(statistic.value, 1), round(statistic.threshold, 1)
    if parts.step_test.noticed:
        parts.disturbances.notice(parts.time_s - 0.5 / parts.rate_hz, statistics=tuple(parts.peaks.values()))


def finish(parts: Parts) -> None:
    """Waits for a decision that has been begun."""
    if decision := parts.step_test.finish():
        act_on(parts, decision)


def act_on(parts: Parts, decision: Decision) -> None:
    if parts.sightings is not None and decision.grid_moved:
        parts.sightings.stepped(decision)
    evidence = describe.evidence(decision, parts.channels.names)
    evidence["fault"] = fault_record(parts.network.equipment, decision, parts.parameters)
    if decision.revises is not None and not decision.names_line:
        parts.alarms.refute(decision.revises, evidence["fault"])
        return
    if decision.revises is not None:
        parts.alarms.revise(decision.revises, decision.lines[0], **evidence)
        for ranking in decision.lines[1:]:  # a second line has come to light
            parts.alarms.opened(ranking, decision, **evidence)
        return
    evidence["statistics"] = tuple(parts.peaks.values())
    parts.peaks = {}
    if decision.stage is Stage.POST_FAULT and parts.disturbances.event is not None:
        evidence["statistics"] = parts.disturbances.event.statistics
    if parts.crossings is not None:
        parts.crossings.block(parts.time_s, decision.grid_moved)
    if decision.grid_moved:
        _follow_grid(parts, decision, evidence)
        return
    parts.disturbances.withdraw(decision.kind)
    if decision.device is not None:
        sensors = np.flatnonzero(parts.channels.device == decision.device)
        parts.health.jumped(sensors, decision.kind.value, decision.onset_s)


def _follow_grid(parts: Parts, decision: Decision, evidence: dict[str, Any]) -> None:
    alarms = parts.alarms
    stems = _radial_stems(decision, parts.network.topology)
    parts.tracker.interrupt()
    parts.catch_up.stepped(decision)
    parts.breakers.stepped(decision, stems)
    parts.network.line_side |= decision.left_with_line
    parts.network.alter(decision.altered_pu)
    reclosed = []
    if decision.fault is not None:
        reclosed = alarms.tripped_near(decision.onset_s, decision.fault.near(parts.network.model.grid.branches.ends))
    own = evidence | {"fault": None} if decision.names_line or reclosed else evidence  # or else it is an alarm's
    cause = parts.disturbances.explain(decision, parts.network.equipment, stems, **own)
    if decision.changes_poles:
        parts.catch_up.forget()
    if decision.names_line:
        for ranking in decision.lines:
            if not all(
                parts.network.is_closed(each) or each in alarms.by_branch for each in ranking[0].element.branches
            ):
                parts.catch_up.forget()
            alarms.opened(ranking, decision, explains=cause.id, **evidence)
    elif (
        decision.kind is Kind.CLOSING
        and decision.element is not None
        and decision.kinds[Kind.CLOSING] > parts.parameters.policy.alarm
        and not (parts.catch_up.alarms_in_doubt and decision.element.first in alarms.by_branch)
    ):
        alarms.closed(decision.element, decision.switched_s)
    elif decision.kind is Kind.BUS_SPLIT and decision.element is not None:
        if decision.kinds[Kind.BUS_SPLIT] > parts.parameters.policy.alarm:
            parts.network.switch(decision.element.first, False)
    elif decision.kind is Kind.REOPENING and decision.element is not None:
        alarms.opened_further(decision.element)
    elif decision.stage is not Stage.POST_FAULT:
        for alarm in reclosed:
            alarms.reclosed_onto_fault(alarm, decision)


def _radial_stems(decision: Decision, topology: Topology) -> list[int]:
    """The radial branches whose opening looks like the loss of the load or the plant beyond them, likeliest first."""
    if decision.kind not in (Kind.GENERATOR, Kind.LOAD, Kind.INJECTION):
        return []
    stems = (path[0] for bus in decision.buses if (path := topology.radial_tree.path(bus)))
    return [stem for stem in stems if not topology.grid.branches.is_equivalent[stem]]
