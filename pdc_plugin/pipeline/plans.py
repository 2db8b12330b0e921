"""Planned work from the site file, the watched tables and the API, told to the detector as each window opens."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from detector import Detector, ModelError
from detector.grid import Grid
from detector.grid.identity import Identities, Identity, find_again
from pdc_plugin.site.lines import Plan

SITE_FILE = "the site file"  # an origin, beside the path of each table
VERSION = 1  # of the saved plans


@dataclass(frozen=True)
class _Asked:
    """A plan from the API, which no file repeats. It outlasts a model that lacks its branch."""

    start_s: float
    end_s: float
    identity: Identity
    branch: int | None

    @cached_property
    def saved(self) -> dict[str, Any]:
        start_s = self.start_s if math.isfinite(self.start_s) else None
        return {"start_s": start_s, "end_s": self.end_s, "identity": self.identity.to_json()}


class Plans:
    def __init__(self, grid: Grid) -> None:
        self._identities = Identities(grid)
        self._listed: dict[str, list[Plan]] = {}  # by origin
        self._asked: list[_Asked] = []
        self._told: set[int] = set()
        self._steady_s = math.inf, math.inf  # no window opens or ends between these

    def replace(self, origin: str, plans: list[Plan]) -> None:
        """What this origin had announced before is withdrawn."""
        self._listed[origin] = plans
        self._changed()

    def ask(self, plan: Plan) -> None:
        """A branch has one such plan at a time, so the next corrects or cancels it."""
        self._asked = [each for each in self._asked if each.branch not in plan.branches]
        self._asked += [_Asked(plan.start_s, plan.end_s, self._identities.of(each), each) for each in plan.branches]
        self._changed()

    def move(self, grid: Grid) -> None:
        """To another model's branches."""
        listed = {branch for plans in self._listed.values() for plan in plans for branch in plan.branches}
        found = find_again(self._told | listed, self._identities.grid, grid)
        self._identities = Identities(grid)
        self._told = {found[each] for each in self._told if each in found}
        for origin, plans in self._listed.items():
            self._listed[origin] = [
                replace(plan, branches=tuple(found[each] for each in plan.branches if each in found)) for plan in plans
            ]
        self._asked = [self._found(each.start_s, each.end_s, each.identity) for each in self._asked]
        self._changed()

    def snapshot(self) -> dict[str, Any] | None:
        """Those that were asked for and are not over, if there are any."""
        return {"version": VERSION, "asked": [each.saved for each in self._asked]} if self._asked else None

    def restore(self, saved: Mapping[str, Any]) -> None:
        try:
            if saved["version"] != VERSION:
                raise ValueError(f"the plans have version {saved['version']}, and this release reads {VERSION}")
            self._asked = [
                self._found(
                    -math.inf if each["start_s"] is None else float(each["start_s"]),
                    float(each["end_s"]),
                    Identity.from_json(each["identity"]),
                )
                for each in saved["asked"]
            ]
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise ModelError(f"the saved state cannot be read: {error}") from error
        self._changed()

    def update(self, detector: Detector, time_s: float) -> None:
        if self._steady_s[0] <= time_s < self._steady_s[1]:
            return
        self._asked = [each for each in self._asked if time_s < each.end_s]
        plans = [plan for each in self._listed.values() for plan in each]
        plans += [Plan(each.start_s, each.end_s, (each.branch,)) for each in self._asked if each.branch is not None]
        plans.sort(key=lambda plan: plan.end_s)
        due = [plan for plan in plans if plan.start_s <= time_s < plan.end_s]
        until_s = {branch: plan.end_s for plan in due for branch in plan.branches}
        for branch in self._told - until_s.keys():  # first, as another section of its circuit may still have a plan
            detector.plan_switching(branch, -math.inf)
        for branch, end_s in until_s.items():
            detector.plan_switching(branch, end_s)
        self._told = set(until_s)
        edges_s = [plan.start_s for plan in plans if plan.start_s > time_s] + [each.end_s for each in self._asked]
        self._steady_s = time_s, min(edges_s, default=math.inf)

    def _found(self, start_s: float, end_s: float, identity: Identity) -> _Asked:
        branch = self._identities.find(identity)
        return _Asked(start_s, end_s, identity if branch is None else self._identities.of(branch), branch)

    def _changed(self) -> None:
        self._steady_s = math.inf, math.inf
