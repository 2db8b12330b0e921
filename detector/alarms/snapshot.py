"""The detector's knowledge of the grid as plain values. Branches go by name, so that it survives a new model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from detector.alarms.outages import Alarm
from detector.arrays import Bools
from detector.errors import ModelError
from detector.events import Event
from detector.grid import Grid
from detector.step.context import Outage

VERSION = 1


def write_snapshot(grid: Grid, in_service: Bools, alarms: list[Alarm]) -> dict[str, Any]:
    switched = np.flatnonzero(in_service != grid.branches.in_service).tolist()
    return {
        "version": VERSION,
        "switched": [{"branch": _name(grid, branch), "closed": bool(in_service[branch])} for branch in switched],
        "alarms": [
            {
                "event": alarm.event.to_json(),
                "branch": _name(grid, alarm.outage.branch),
                "opened_s": alarm.outage.opened_s,
                "current_pu": [alarm.outage.current_pu.real, alarm.outage.current_pu.imag],
                "others": [
                    {"branch": _name(grid, other), "probability": p, "currents": [[z.real, z.imag] for z in currents]}
                    for other, (p, currents) in alarm.outage.others.items()
                ],
                "returned_s": alarm.returned_s,
                "followed": alarm.followed,
                "static_margin": alarm.static_margin,
            }
            for alarm in alarms
        ],
    }


def read_snapshot(grid: Grid, values: Mapping[str, Any]) -> tuple[dict[int, bool], list[Alarm], list[Event]]:
    """The branches to switch, the alarms, and the events of alarms whose branch this model does not have."""
    if not isinstance(values, Mapping) or values.get("version") != VERSION:
        found = values.get("version") if isinstance(values, Mapping) else None
        raise ModelError(f"the saved state has version {found}, and this release reads version {VERSION}")
    try:
        found_switched = ((_find(grid, item["branch"]), bool(item["closed"])) for item in values["switched"])
        switched = {branch: closed for branch, closed in found_switched if branch is not None}
        alarms, orphans = [], []
        for item in values["alarms"]:
            event, branch = Event.from_json(item["event"]), _find(grid, item["branch"])
            if branch is None:
                orphans.append(event)
                continue
            others = {
                other: (float(each["probability"]), np.array([complex(*pair) for pair in each["currents"]]))
                for each in item["others"]
                if (other := _find(grid, each["branch"])) is not None
            }
            outage = Outage(branch, float(item["opened_s"]), complex(*item["current_pu"]), others)
            alarms.append(Alarm(event, outage, item["returned_s"], item["followed"], item["static_margin"]))
    except (KeyError, TypeError, ValueError) as error:
        raise ModelError(f"the saved state is damaged: {error!r}") from error
    return switched, alarms, orphans


def _name(grid: Grid, branch: int) -> list[int | str]:
    return [*grid.buses.number[grid.branches.ends[branch]].tolist(), grid.branches.circuit[branch]]


def _find(grid: Grid, name: list[Any]) -> int | None:
    try:
        return grid.find_branch(*name)
    except ModelError:
        return None
