"""A grid and the buses that have PMUs, as the planning commands are given them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from detector.grid import Grid, Scope
from detector.planning import LineCoverage, coverage
from detector.sensors import CurrentSensor
from detector.settings import Settings
from pdc_plugin import demo
from pdc_plugin.commands._console import progress
from pdc_plugin.errors import InputError
from pdc_plugin.mapping import Mapping
from pdc_plugin.mapping.buses import BusFinder
from pdc_plugin.models import load_grid
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model
from pdc_plugin.site.schema import GridSection
from pdc_plugin.system.parallel import in_parallel


@dataclass(frozen=True)
class Placement:
    grid: Grid
    buses: tuple[int, ...]
    model_path: Path
    mapping: Mapping | None = None
    settings: Settings = field(default_factory=Settings)
    scope: Scope = field(default_factory=Scope)  # the site file's
    files: GridSection | None = None  # the same

    def scoped(self, areas: list[str] | None, min_kv: float | None, whole: bool) -> Scope:
        """Each option replaces that part of the site file's scope."""
        scope = Scope() if whole else self.scope
        scope = replace(scope, areas=tuple(areas), zones=(), owners=()) if areas else scope
        return scope if min_kv is None else replace(scope, min_kv=min_kv)

    def coverage(
        self, noise_deg: float, scope: Scope, added: Sequence[int] = (), jobs: int | None = None, faults: bool = False
    ) -> list[LineCoverage]:
        """With PMUs at the `added` buses too. It uses all cores, and shows its progress.

        PMUs that no mapping describes are taken to give three phases.
        """
        with progress("Scoring each line's outage", 1) as advance:
            return coverage(
                self.grid,
                [*self.buses, *added],
                currents=self.currents,
                noise_deg=noise_deg,
                scope=scope,
                three_phase={*(self.three_phase if self.mapping else self.buses), *added},
                faults=faults,
                advance=advance,
                mapper=partial(in_parallel, jobs=jobs),
            )

    @property
    def currents(self) -> list[CurrentSensor]:
        return [entry.sensor for entry in self.mapping.currents] if self.mapping else []

    @property
    def three_phase(self) -> list[int]:
        """The buses whose voltage the mapping has in each phase, or in each sequence."""
        return [entry.sensor.bus for entry in self.mapping.voltages if entry.sensor.three_phase] if self.mapping else []

    @property
    def line_sides(self) -> dict[int, int]:
        """By bus, the branch on whose side of the breaker the mapping says that its voltage is."""
        sensors = [entry.sensor for entry in self.mapping.voltages] if self.mapping else []
        return {
            each.bus: self.grid.find_branch(each.bus, each.line_to_bus, each.circuit)
            for each in sensors
            if each.line_to_bus is not None
        }


def read_placement(
    config: Path | None, model: Path | None, pmus: str | None, *, may_be_empty: bool = False
) -> Placement:
    """From a site file; or from a model and a list of buses, either of which is the demo's if left out."""
    if config:
        if model or pmus:
            raise InputError("give either --config, or --model and --pmus")
        site = load_model(load_site(config))
        buses = tuple(entry.sensor.bus for entry in site.mapping.voltages)
        files = site.site.grid
        return Placement(site.grid, buses, files.model, site.mapping, site.settings, site.scope, files)
    grid = load_grid(model) if model else demo.new_england()
    if pmus is None and not model:
        return Placement(grid, demo.PMU_BUSES, demo.MODEL)
    buses = _buses(grid, (pmus or "").strip())
    if not buses and not may_be_empty:
        raise InputError("say where the PMUs are: --pmus 2,3,7 or --pmus all")
    return Placement(grid, buses, model or demo.MODEL)


def bus_numbers(grid: Grid, words: Iterable[str], option: str) -> tuple[int, ...]:
    """Of buses that an option gives by number or by name."""
    finder = BusFinder(grid)
    try:
        return tuple(dict.fromkeys(finder.number(word.strip()) for word in words))
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def _buses(grid: Grid, text: str) -> tuple[int, ...]:
    if text.lower() == "all":
        return tuple(bus for bus in grid.bus_positions if bus not in grid.stars)
    words = re.split(r"[,\s]+" if re.fullmatch(r"[\d,\s]*", text) else ",", text)  # a name may hold a space
    buses = bus_numbers(grid, [word for word in words if word.strip().lower() not in ("", "none")], "--pmus")
    if dead := [bus for bus in buses if bus not in grid.bus_positions]:
        raise InputError(f"--pmus names bus {dead[0]}, which is not an energised bus of the model")
    return buses
