"""A site's files, read and tied together: all that detection needs besides the measurements."""

import gc
import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Self

from detector import Detector
from detector.arrays import Complexes
from detector.errors import ModelError
from detector.grid import Grid, Scope
from detector.grid.lengths import with_length_unit
from detector.learning.learned import NOTHING_LEARNED, Learned
from detector.rehearsal import rehearse
from detector.settings import SECONDS_PER_DAY, Settings
from pdc_plugin.errors import InputError
from pdc_plugin.mapping import Mapping, read_mapping
from pdc_plugin.mapping.circuits import CircuitFinder
from pdc_plugin.mapping.coordinates import map_positions
from pdc_plugin.models import load_grid
from pdc_plugin.models.contingencies import with_listed_equipment
from pdc_plugin.site.cases import Stamp, newest_cases, stamp
from pdc_plugin.site.learned import matched, read_learned
from pdc_plugin.site.lines import Breaker, Plan, breaker_warnings, tied_breakers, tied_plans
from pdc_plugin.site.loading import SiteError
from pdc_plugin.site.schema import BranchSection, Site
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

# In one step, what is learned loses 4% of its weight. Each step prepares the grid anew.
FADING_STEP_S = 30 * SECONDS_PER_DAY


@dataclass(frozen=True, eq=False)
class SiteModel:
    site: Site
    grid: Grid
    mapping: Mapping
    settings: Settings
    breakers: tuple[Breaker, ...] = ()
    planned: tuple[Plan, ...] = ()
    case: Path | None = None  # the file that the grid was read from
    positions: Complexes | None = None  # of the buses on a map, NaN where unknown
    other_warnings: tuple[str, ...] = ()
    stamps: tuple[Stamp, ...] = ()  # of the case and of the mapping, from just before they were read
    learned: Learned = NOTHING_LEARNED

    @cached_property
    def finder(self) -> CircuitFinder:
        return _finder(self.grid, self.mapping)

    @property
    def scope(self) -> Scope:
        return _scope(self.site)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.grid.warnings, *self.mapping.warnings, *self.other_warnings)

    @cached_property
    def detector(self) -> Detector:
        """The prepared grid. It is never given a frame: each run takes `fresh()` of it."""
        voltages = [entry.sensor for entry in self.mapping.voltages]
        currents = [entry.sensor for entry in self.mapping.currents]
        try:
            return Detector(self.grid, voltages, self.settings, currents=currents, learned=self.learned)
        except ModelError as error:
            raise InputError(f"{self.case} with {self.site.grid.mapping}: {error}") from error

    def knowing(self, learned: Learned) -> "SiteModel":
        """With that in place of what it has learned."""
        return self if learned is self.learned else replace(self, learned=learned)

    def at(self, time_s: float) -> "SiteModel":
        """For data of that time: with what it has learned faded by its age, in whole steps. The last is kept."""
        steps = fading_steps(self.learned, time_s)
        if steps and steps not in self._faded:
            self._faded.clear()
            self._faded[steps] = self.knowing(faded_by(self.learned, steps))
        return self._faded[steps] if steps else self

    @cached_property
    def _faded(self) -> dict[int, "SiteModel"]:
        return {}

    def has_files_of(self, other: "SiteModel") -> bool:
        """Whether both come from one reading of the case and the mapping, so that only what is learned may differ."""
        return self.mapping is other.mapping

    def prepare(self) -> Self:
        """Does all the slow work, so that none falls in the middle of an event."""
        self.detector.fresh()
        self.finder.equipment.prepared()
        return self

    def learned_warnings(self) -> list[str]:
        """It prepares the grid."""
        found, known = matched(self.detector.basis)
        if found or not known:
            return []
        return [
            f"{self.site.grid.learned}: this model and mapping have none of its {known} buses, branches and channels. "
            "Check that it was learned on this grid"
        ]


def fading_steps(learned: Learned, time_s: float) -> int:
    """The whole steps from its own time to that one."""
    return 0 if learned.is_empty else math.trunc((time_s - learned.time_s) / FADING_STEP_S)


def faded_by(learned: Learned, steps: int) -> Learned:
    return learned.faded(learned.time_s + steps * FADING_STEP_S) if steps else learned


def load_model(site: Site, case: Path | None = None, learned: Learned | None = None) -> SiteModel:
    """Read and solve the grid, read the mapping, and find the branches that the site file names.

    Of a folder it takes `case`, or else the newest that can be used, since the EMS may be writing the very newest.
    `learned` is taken in place of the site's learned file, which is then not read.
    """
    learned = learned or site_learned(site)
    errors: list[InputError] = []
    for path in [case] if case else newest_cases(site.grid.model):
        stamps = stamp(path), stamp(site.grid.mapping)
        try:
            grid = load_grid(path, site.grid.dynamics, site.grid.contingencies, site.grid.sequence)
            model = tie_together(site, grid, read_mapping(site.grid.mapping, grid), path)
        except ModelError as error:
            errors.append(InputError(str(error)))
        except InputError as error:
            errors.append(error)
        else:
            passed_over = (f"a newer case cannot be used: {error}" for error in errors)
            return replace(model, other_warnings=(*model.other_warnings, *passed_over), stamps=stamps, learned=learned)
    raise errors[0]


def site_learned(site: Site) -> Learned:
    path, journal = site.grid.learned, site.journal
    if path and journal and journal.learn and journal.learned_folder.resolve() in path.resolve().parents:
        raise InputError(f"{path}: `run` overwrites this file, so give [grid] learned a copy of it")
    return read_learned(path) if path else NOTHING_LEARNED


def tie_together(site: Site, grid: Grid, mapping: Mapping, case: Path | None = None) -> SiteModel:
    problems: list[str] = []
    grid = with_length_unit(grid, site.grid.length_unit)
    finder = _finder(grid, mapping)

    def find(section: BranchSection, place: str) -> int:
        try:
            return grid.find_branch(*finder.buses.branch(section.from_bus, section.to_bus, section.circuit))
        except InputError as error:
            problems.append(f"{place} of the site file: {error}")
            return -1

    combinations = tuple(
        tuple(find(section, "[detector] combinations") for section in group) for group in site.detector.combinations
    )
    breakers = tied_breakers(site, finder, problems)
    planned = tied_plans(site, finder, problems)
    try:
        _scope(site).buses(grid)
    except ModelError as error:
        problems.append(f"[grid] of the site file: {error}")
    try:
        positions, warnings = map_positions(grid, site.grid.coordinates)
    except InputError as error:
        problems.append(str(error))
    if problems:
        raise SiteError(*problems)
    settings = Settings(site.detector.method, site.detector.false_alarm_days, site.detector.sigma2, combinations)
    others = *warnings, *breaker_warnings(site, finder, breakers)
    return SiteModel(site, grid, mapping, settings, breakers, planned, case or site.grid.model, positions, others)


def _finder(grid: Grid, mapping: Mapping) -> CircuitFinder:
    return CircuitFinder(grid, [entry.sensor.bus for entry in mapping.entries])


def _scope(site: Site) -> Scope:
    return Scope(site.grid.areas, site.grid.min_kv, site.grid.zones, site.grid.owners)


def prepared_model(
    site: Site, case: Path | None = None, grid: Grid | None = None, learned: Learned | None = None
) -> SiteModel:
    """`load_model`, with its warnings logged and all slow work done."""
    if grid is None:
        model = load_model(site, case, learned)
    else:
        unwatched = site.model_copy(update={"grid": site.grid.model_copy(update={"watch": False})})
        grid = with_listed_equipment(grid, site.grid.contingencies)
        model = tie_together(unwatched, grid, read_mapping(site.grid.mapping, grid)).knowing(
            learned or site_learned(site)
        )
    for warning in model.warnings:
        log.warning(warning)
    for warning in model.learned_warnings():
        log.warning(warning)
    model.prepare()
    rehearse(model.settings.method)
    _spare_the_collector()
    return model


@cache
def _spare_the_collector() -> None:
    """The libraries leave so many objects that one full collection, in mid-decision, would take longer than a frame."""
    gc.collect()
    gc.freeze()
