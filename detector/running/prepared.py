"""What is worked out once for a grid and its sensors, and shared by every run on them."""

from collections.abc import Sequence
from dataclasses import replace

from detector.chart.areas import chart_for
from detector.errors import ModelError
from detector.grid import Grid
from detector.grid.corrections import UNCORRECTED
from detector.grid.equipment import Equipment
from detector.grid.identity import Identities
from detector.learning.basis import Basis
from detector.learning.learned import Learned
from detector.measurements.channels import Channels
from detector.network.impedance import ImpedanceModel
from detector.network.pacing import prepare_first_search
from detector.network.reduction import reduce_network
from detector.network.regions import Regions, areas
from detector.parameters import Parameters
from detector.sensors import CurrentSensor, VoltageSensor
from detector.settings import Settings


class Prepared:
    def __init__(
        self,
        grid: Grid,
        sensors: Sequence[VoltageSensor],
        currents: Sequence[CurrentSensor],
        settings: Settings,
        parameters: Parameters,
        rate_hz: float,
        learned: Learned,
    ) -> None:
        if not sensors:
            raise ModelError("the detector needs at least one voltage sensor")
        self.grid = grid
        self.settings = settings
        self.parameters = parameters
        self.channels = Channels(grid, sensors, currents, parameters)
        watched = [branch for group in settings.combinations for branch in group if 0 <= branch < len(grid.branches)]
        self.reduction = reduce_network(grid, self.channels.buses, grid.branches.ends[watched])
        modelled = self.reduction.grid
        if modelled is not grid:
            groups = tuple(tuple(map(self.listed_branch, group)) for group in settings.combinations)
            settings = replace(settings, combinations=groups)
            self.channels = Channels(modelled, sensors, currents, parameters)
        self.basis = Basis(self.channels, learned, parameters)
        corrections = self.basis.corrections
        if corrections is not UNCORRECTED:
            modelled = corrections.corrected(modelled)
            self.channels = Channels(modelled, sensors, currents, parameters, corrections)
        self.equipment = self.channels.equipment.prepared()
        if self.reduction.grid is not grid:
            self.equipment = Equipment(
                self.reduction.listed, self.channels.bus, parameters.rates.no_breakers
            ).prepared()
        self.identities = Identities(self.reduction.listed).prepared()
        self.model = ImpedanceModel(modelled, corrections).prepared()
        self.regions = Regions(self.model, self.channels)
        self.areas = areas(self.channels)
        if settings.method != "chart":
            prepare_first_search(self.channels, self.areas, parameters)
        buses = self.channels.bus[: len(sensors)]
        watching = parameters.watching
        self.chart = None if settings.method == "step" else chart_for(modelled, buses, settings, rate_hz, watching)

    def listed_branch(self, branch: int) -> int:
        """The position of one of the user's branches among those that the reduction lists."""
        if not 0 <= branch < len(self.grid.branches):
            raise ModelError(f"there is no branch {branch} among the model's {len(self.grid.branches)}")
        return int(self.reduction.position[branch])
