"""Every problem with a site's files, at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from detector import ModelError
from detector.grid import BusKind, Grid, mismatch_mva, read_grid, solve
from detector.grid.powerflow import is_flat
from detector.step.steptest import FEWEST_SENSORS
from pdc_plugin.errors import InputError
from pdc_plugin.mapping import Mapping
from pdc_plugin.mapping.entries import parse_mapping
from pdc_plugin.mapping.sheets import MAX_FILE_BYTES
from pdc_plugin.model import tie_together
from pdc_plugin.onboarding.measurements import check_measurements
from pdc_plugin.problems import Problem
from pdc_plugin.service.site_sinks import build_sinks
from pdc_plugin.site import Site, SiteError, grid_section, load_site
from pdc_plugin.sources.failures import tls_context
from pdc_plugin.sources.sampling import Sample
from pdc_plugin.text import did_you_mean, name_key, read_bytes

NOTABLE_MVA = 1.0


@dataclass
class Findings:
    problems: list[Problem] = field(default_factory=list)
    buses: int | None = None  # in service, not counting the star points of three-winding transformers
    branches: int | None = None
    max_mismatch_mva: float | None = None
    voltages: int | None = None
    currents: int | None = None

    @property
    def passed(self) -> bool:
        return all(problem.severity == "warning" for problem in self.problems)

    def add_errors(self, kind: str, place: object, error: Exception) -> None:
        lines = error.problems if isinstance(error, SiteError) else str(error).splitlines()
        self.problems += [Problem("error", kind, str(place), line.removeprefix(f"{place}: ")) for line in lines]


def check(
    config: Path | None, model: Path | None, sample: Callable[[Site], Sequence[Sample]] | None = None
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
    grid = _check_model(path, findings) if path else None
    if site:
        findings.problems += _check_services(site, str(config))
    mapping = _check_mapping(files.mapping, grid, findings) if files and grid else None
    if site and grid and mapping:
        findings.problems += _check_source_names(site, mapping)
        try:
            tied = tie_together(site, grid, mapping)
            if sample and mapping.voltages:
                findings.problems += check_measurements(tied, sample(site))
        except InputError as error:
            findings.add_errors(
                "site_file" if isinstance(error, SiteError) else "data",
                config if isinstance(error, SiteError) else "data",
                error,
            )
    return findings


def _check_model(path: Path, findings: Findings) -> Grid | None:
    try:
        stored = read_grid(path)
        mismatch = mismatch_mva(stored)
        findings.buses = int(
            np.count_nonzero(
                (stored.buses.kind != BusKind.ISOLATED) & ~np.isin(stored.buses.number, list(stored.stars))
            )
        )
        findings.branches, findings.max_mismatch_mva = int(stored.branches.in_service.sum()), float(mismatch.max())
        if mismatch.max() > NOTABLE_MVA:
            worst = f"{mismatch.max():,.1f} MVA at bus {stored.buses.number[mismatch.argmax()]}"
            message = (
                "the case is not solved" if is_flat(stored) else f"the stored voltages leave a mismatch of {worst}"
            )
            remedy = "it is solved here, but a case that your own program has solved is closer to the grid"
            findings.problems.append(Problem("warning", "unsolved_model", str(path), message, remedy))
        grid = solve(stored)
    except ModelError as error:
        findings.add_errors("model", path, error)
        return None
    findings.problems += [Problem("warning", "model", str(path), warning) for warning in grid.warnings]
    return grid


def _check_mapping(path: Path, grid: Grid, findings: Findings) -> Mapping | None:
    try:
        mapping = parse_mapping(path, read_bytes(path, MAX_FILE_BYTES), grid)
    except InputError as error:
        findings.add_errors("mapping", path, error)
        return None
    findings.problems += mapping.problems
    findings.voltages, findings.currents = len(mapping.voltages), len(mapping.currents)
    if 0 < len(mapping.voltages) + len(mapping.currents) < FEWEST_SENSORS:
        message = f"fewer than {FEWEST_SENSORS} voltages cannot tell an outage from a bad measurement"
        findings.problems.append(Problem("warning", "too_few_pmus", str(path), message, "map more PMUs"))
    return mapping


def _check_services(site: Site, place: str) -> Iterator[Problem]:
    for source in site.source:
        try:
            tls_context(source)
        except InputError as error:
            yield Problem("error", "site_file", place, str(error))
    try:
        build_sinks(site.sink)
    except InputError as error:
        yield from (Problem("error", "site_file", place, line) for line in str(error).splitlines())


def _check_source_names(site: Site, mapping: Mapping) -> Iterator[Problem]:
    names = [source.name for source in site.source]
    for entry in mapping.entries if names else ():
        if entry.source and name_key(entry.source) not in map(name_key, names):
            message = f"no [[source]] is called {entry.source!r}{did_you_mean(entry.source, names)}"
            yield Problem(
                "error", "unknown_source", entry.place, message, "give the source that `name`, or clear the cell"
            )
