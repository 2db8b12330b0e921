"""Every problem with a site's files, at once."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from detector import ModelError
from detector.grid import BusKind, Grid, mismatch_mva, solve
from detector.grid.dyr import Dynamics
from detector.grid.files import read_dynamics, with_sequence_file
from detector.grid.lengths import with_length_unit
from detector.grid.machines import with_dynamics
from detector.grid.stored import is_flat, tolerance_mva
from detector.learning.learned import Learned
from detector.measurements.channels import FEWEST_CHANNELS
from pdc_plugin.errors import InputError
from pdc_plugin.mapping import Mapping
from pdc_plugin.mapping.breakers import read_switching
from pdc_plugin.mapping.entries import parse_mapping
from pdc_plugin.mapping.rows import parse_rows
from pdc_plugin.mapping.sheets import MAX_FILE_BYTES
from pdc_plugin.models import read_grid
from pdc_plugin.models.contingencies import read_listed, with_listed_equipment
from pdc_plugin.onboarding.equipment import EquipmentFound, equipment_found
from pdc_plugin.onboarding.fault_data import FaultDataFound, fault_data_found
from pdc_plugin.onboarding.measurements import check_measurements
from pdc_plugin.onboarding.phasing import Unbalance
from pdc_plugin.onboarding.sampling import Sample
from pdc_plugin.problems import Problem
from pdc_plugin.service.status_stream import status_endpoint
from pdc_plugin.sinks.configured import build_sinks
from pdc_plugin.site import Site, SiteError, load_site
from pdc_plugin.site.cases import newest_cases
from pdc_plugin.site.learned import matched, read_learned
from pdc_plugin.site.loading import grid_section
from pdc_plugin.site.model import SiteModel, tie_together
from pdc_plugin.site.schema import WebSection
from pdc_plugin.sources.schemes import build_source
from pdc_plugin.text import did_you_mean, name_key, read_bytes


@dataclass
class Findings:
    problems: list[Problem] = field(default_factory=list)
    buses: int | None = None  # in service, not counting the star points of three-winding transformers
    branches: int | None = None
    max_mismatch_mva: float | None = None
    voltages: int | None = None
    currents: int | None = None
    equipment: EquipmentFound | None = None
    fault_data: FaultDataFound | None = None
    learned_matches: tuple[int, int] | None = None  # of the learned file's equipment: how much the model has, and all
    rotation: str | None = None  # "ABC" or "ACB", where the data has three phases
    unbalance: list[Unbalance] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return all(problem.severity == "warning" for problem in self.problems)

    def add_errors(self, kind: str, place: object, error: Exception) -> None:
        lines = error.problems if isinstance(error, SiteError) else str(error).splitlines()
        self.problems += [Problem("error", kind, str(place), line.removeprefix(f"{place}: ")) for line in lines]


def check(
    config: Path | None, model: Path | None, sample: Callable[[SiteModel], Sequence[Sample]] | None = None
) -> Findings:
    """`model` replaces the site file's. `sample` gets the data to compare with."""
    findings, site, files = Findings(), None, None
    if config:
        try:
            site = load_site(config)
        except SiteError as error:
            findings.add_errors("site_file", config, error)
        files = site.grid if site else grid_section(config)
    path = model or (files.model if files else None)
    try:
        path = path and newest_cases(path)[0]
    except InputError as error:
        findings.add_errors("model", path, error)
        path = None
    dynamics = _check_dynamics(files.dynamics, findings) if files and files.dynamics else None
    grid = _check_model(path, dynamics, files.sequence if files else None, findings) if path else None
    if files and files.contingencies:
        grid = _check_contingencies(files.contingencies, grid, findings)
    if site:
        findings.problems += _check_services(site, str(config))
    mapping = _check_mapping(files.mapping, grid, findings) if files else None
    if grid:
        findings.fault_data = fault_data_found(with_length_unit(grid, files.length_unit if files else None))
        findings.equipment = equipment_found(grid, [each.sensor.bus for each in mapping.voltages] if mapping else [])
    learned = _check_learned(files.learned, findings) if files and files.learned else None
    if site and grid and mapping:
        findings.problems += _check_source_names(site, mapping)
        try:
            tied = tie_together(site, grid, mapping, path)
            findings.problems += [Problem("warning", "site_file", str(config), each) for each in tied.other_warnings]
            _check_switching(tied, findings)
            if learned and mapping.voltages:
                taught = tied.knowing(learned)
                findings.learned_matches = matched(taught.detector.basis)
                place, warnings = str(site.grid.learned), taught.learned_warnings()
                findings.problems += [
                    Problem("warning", "learned", place, each.removeprefix(f"{place}: ")) for each in warnings
                ]
            if sample and mapping.voltages:
                problems, phasing = check_measurements(tied, sample(tied))
                findings.problems += problems
                findings.rotation, findings.unbalance = phasing.rotation, phasing.unbalance
        except SiteError as error:
            findings.add_errors("site_file", config, error)
        except InputError as error:
            findings.add_errors("data", "data", error)
    return findings


def _check_dynamics(path: Path, findings: Findings) -> Dynamics | None:
    try:
        return read_dynamics(path)
    except ModelError as error:
        findings.add_errors("dynamics", path, error)
        return None


def _check_learned(path: Path, findings: Findings) -> Learned | None:
    try:
        return read_learned(path)
    except InputError as error:
        findings.add_errors("learned", path, error)
        return None


def _check_model(path: Path, dynamics: Dynamics | None, sequence: Path | None, findings: Findings) -> Grid | None:
    try:
        stored = read_grid(path)
        findings.problems += _check_stored(stored, str(path), findings)
        stored = _check_sequence(sequence, stored, findings) if sequence else stored
        grid = solve(with_dynamics(stored, dynamics) if dynamics else stored)
    except ModelError as error:
        findings.add_errors("model", path, error)
        return None
    findings.problems += [Problem("warning", "model", str(path), warning) for warning in grid.warnings]
    return grid


def _check_sequence(path: Path, stored: Grid, findings: Findings) -> Grid:
    try:
        return with_sequence_file(stored, path)
    except ModelError as error:
        findings.add_errors("sequence", path, error)
        return stored


def _check_contingencies(path: Path, grid: Grid | None, findings: Findings) -> Grid | None:
    """Without a model, only the file's form can be checked."""
    try:
        if grid is None:
            read_listed(path)
            return None
        listed = with_listed_equipment(grid, path)
    except ModelError as error:
        findings.add_errors("contingencies", path, error)
        return grid
    warnings = (each.removeprefix("contingencies: ") for each in listed.warnings[len(grid.warnings) :])
    findings.problems += [Problem("warning", "contingencies", str(path), warning) for warning in warnings]
    return listed


def _check_stored(grid: Grid, place: str, findings: Findings) -> list[Problem]:
    mismatch, is_star = mismatch_mva(grid), np.isin(grid.buses.number, list(grid.stars))
    findings.buses = int(np.count_nonzero((grid.buses.kind != BusKind.ISOLATED) & ~is_star))
    findings.branches, findings.max_mismatch_mva = int(grid.branches.in_service.sum()), float(mismatch.max())
    notable = np.where(mismatch > tolerance_mva(grid), mismatch, 0)
    if not notable.any():
        return []
    worst = f"{notable.max():,.1f} MVA at bus {grid.buses.number[notable.argmax()]}"
    message = "the case is not solved" if is_flat(grid) else f"the stored voltages leave a mismatch of {worst}"
    remedy = "it is solved here, but a case that your own program has solved is closer to the grid"
    return [Problem("warning", "unsolved_model", place, message, remedy)]


def _check_mapping(path: Path, grid: Grid | None, findings: Findings) -> Mapping | None:
    """Without a model, only the file's form can be checked."""
    try:
        data = read_bytes(path, MAX_FILE_BYTES)
        if grid is None:
            findings.problems += parse_rows(path, data)[1]
            return None
        mapping = parse_mapping(path, data, grid)
    except InputError as error:
        findings.add_errors("mapping", path, error)
        return None
    findings.problems += mapping.problems
    findings.voltages, findings.currents = len(mapping.voltages), len(mapping.currents)
    if 0 < len(mapping.voltages) + len(mapping.currents) < FEWEST_CHANNELS:
        message = f"fewer than {FEWEST_CHANNELS} voltages cannot tell an outage from a bad measurement"
        findings.problems.append(Problem("warning", "too_few_pmus", str(path), message, "map more PMUs"))
    return mapping


def _check_switching(model: SiteModel, findings: Findings) -> None:
    for section in model.site.switching:
        try:
            problems = read_switching(section.path, model.finder).problems
        except InputError as error:
            problems = [str(error)]
        findings.add_errors("switching", section.path, InputError("\n".join(problems)))


def _check_services(site: Site, place: str) -> Iterator[Problem]:
    for source in site.source:
        try:
            build_source(source)
        except InputError as error:
            yield Problem("error", "site_file", place, str(error))
    try:
        build_sinks(site.sink)
    except InputError as error:
        yield from (Problem("error", "site_file", place, line) for line in str(error).splitlines())
    try:
        if site.status_stream:
            status_endpoint(site.status_stream)
    except InputError as error:
        yield Problem("error", "site_file", place, str(error))
    if site.web != WebSection():
        yield from _check_web(site.web, place)


def _check_web(section: WebSection, place: str) -> Iterator[Problem]:
    """A token that is not set is a warning, as often only the service's environment has it."""
    from pdc_plugin.web.access import Access, page_tls  # aiohttp is slow to import

    at_hand = [each for each in section.tokens if os.environ.get(each.token_env)]
    for attempt in (partial(page_tls, section), partial(Access, at_hand)):
        try:
            attempt()
        except InputError as error:
            yield Problem("error", "site_file", place, str(error))
    for name in (each.name for each in section.tokens if each not in at_hand):
        message = f"[web] the token of {name} is not in this environment"
        yield Problem("warning", "site_file", place, message, "set its variable for the monitor's process")


def _check_source_names(site: Site, mapping: Mapping) -> Iterator[Problem]:
    names = [source.name for source in site.source]
    for entry in mapping.entries if names else ():
        if entry.source and name_key(entry.source) not in map(name_key, names):
            message = f"no [[source]] is called {entry.source!r}{did_you_mean(entry.source, names)}"
            yield Problem(
                "error", "unknown_source", entry.place, message, "give the source that `name`, or clear the cell"
            )
