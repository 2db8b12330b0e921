"""Planned work from the site file, the watched tables and the API, told to the detector as each window opens."""

import math
from collections.abc import Mapping
from dataclasses import replace

from detector import Detector
from pdc_plugin.site.model import Plan

SITE_FILE, ASKED = "the site file", "asked"  # origins, beside the path of each table


class Plans:
    def __init__(self) -> None:
        self._plans: dict[str, list[Plan]] = {}
        self._told: set[int] = set()
        self._steady_s = math.inf, math.inf  # no window opens between these

    def replace(self, origin: str, plans: list[Plan]) -> None:
        """What this origin had announced before is withdrawn."""
        self._plans[origin], self._steady_s = plans, (math.inf, math.inf)

    def ask(self, plan: Plan) -> None:
        """A branch has one such plan at a time, so the next corrects or cancels it."""
        self.replace(ASKED, [*(each for each in self._plans.get(ASKED, ()) if each.branch != plan.branch), plan])

    @property
    def branches(self) -> set[int]:
        return self._told | {plan.branch for plans in self._plans.values() for plan in plans}

    def move(self, found: Mapping[int, int]) -> None:
        """To another model's branches."""
        self._told = {found[each] for each in self._told if each in found}
        for origin, plans in self._plans.items():
            self.replace(origin, [replace(each, branch=found[each.branch]) for each in plans if each.branch in found])

    def update(self, detector: Detector, time_s: float) -> None:
        if self._steady_s[0] <= time_s < self._steady_s[1]:
            return
        plans = sorted((plan for each in self._plans.values() for plan in each), key=lambda plan: plan.end_s)
        until_s = {plan.branch: plan.end_s for plan in plans if plan.start_s <= time_s < plan.end_s}
        for branch in self._told | until_s.keys():
            detector.plan_switching(branch, until_s.get(branch, -math.inf))
        self._told = set(until_s)
        self._steady_s = time_s, min((plan.start_s for plan in plans if plan.start_s > time_s), default=math.inf)
