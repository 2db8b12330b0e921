"""A site's files, read and tied together: all that detection needs besides the measurements."""

import gc
from dataclasses import dataclass
from functools import cache, cached_property

from detector import Detector
from detector.errors import ModelError
from detector.grid import Grid, load_grid
from detector.rehearsal import rehearse
from detector.settings import Settings
from pdc_plugin.errors import InputError
from pdc_plugin.mapping import Mapping, read_mapping
from pdc_plugin.site.loading import SiteError
from pdc_plugin.site.schema import BranchSection, BreakerSection, Site
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)


@dataclass(frozen=True)
class Breaker:
    branch: int
    section: BreakerSection
    place: str


@dataclass(frozen=True, order=True)
class Plan:
    start_s: float
    end_s: float
    branch: int


@dataclass(frozen=True, eq=False)
class SiteModel:
    site: Site
    grid: Grid
    mapping: Mapping
    settings: Settings
    breakers: tuple[Breaker, ...] = ()
    planned: tuple[Plan, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.grid.warnings, *self.mapping.warnings)

    @cached_property
    def detector(self) -> Detector:
        """The prepared grid. It is never given a frame: each run takes `fresh()` of it."""
        voltages = [entry.sensor for entry in self.mapping.voltages]
        currents = [entry.sensor for entry in self.mapping.currents]
        try:
            return Detector(self.grid, voltages, self.settings, currents=currents)
        except ModelError as error:
            raise InputError(f"{self.site.grid.model} with {self.site.grid.mapping}: {error}") from error


def load_model(site: Site) -> SiteModel:
    """Read and solve the grid, read the mapping, and find the branches that the site file names."""
    try:
        grid = load_grid(site.grid.model, site.grid.dynamics)
    except ModelError as error:
        raise InputError(str(error)) from error
    return tie_together(site, grid, read_mapping(site.grid.mapping, grid))


def tie_together(site: Site, grid: Grid, mapping: Mapping) -> SiteModel:
    problems: list[str] = []

    def find(section: BranchSection, place: str) -> int:
        try:
            return grid.find_branch(section.from_bus, section.to_bus, section.circuit)
        except ModelError as error:
            problems.append(f"{place} of the site file: {error}")
            return -1

    combinations = tuple(
        tuple(find(section, "[detector] combinations") for section in group) for group in site.detector.combinations
    )
    breakers = tuple(
        Breaker(find(section, f"[[breaker]] {number}"), section, f"[[breaker]] {number}")
        for number, section in enumerate(site.breaker, 1)
    )
    planned = tuple(
        Plan(section.start.timestamp(), section.end.timestamp(), find(section, f"[[planned]] {number}"))
        for number, section in enumerate(site.planned, 1)
    )
    if problems:
        raise SiteError(*problems)
    settings = Settings(site.detector.method, site.detector.false_alarm_days, site.detector.sigma2, combinations)
    return SiteModel(site, grid, mapping, settings, breakers, planned)


def prepared_model(site: Site) -> SiteModel:
    """`load_model`, with its warnings logged and all slow work done, so that none falls in the middle of an event."""
    model = load_model(site)
    for warning in model.warnings:
        log.warning(warning)
    model.detector.fresh()
    rehearse(model.settings.method)
    _spare_the_collector()
    return model


@cache
def _spare_the_collector() -> None:
    """The libraries leave so many objects that one full collection, in mid-decision, would take longer than a frame."""
    gc.collect()
    gc.freeze()
