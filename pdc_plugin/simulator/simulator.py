"""A grid, its PMUs and a list of events, advanced a chunk of frames at a time."""

import cmath
import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats
from detector.errors import ModelError
from detector.grid import Grid
from detector.sensors import CurrentSensor, VoltageSensor
from pdc_plugin.errors import InputError
from pdc_plugin.simulator.data_faults import Damage, DataFault
from pdc_plugin.simulator.dynamics import WANDER_S
from pdc_plugin.simulator.events import GridEvent, bus_position, require
from pdc_plugin.simulator.pmu import Instruments, Pmus
from pdc_plugin.simulator.system import PowerSystem
from pdc_plugin.simulator.truth import ModelErrors, at_rest, true_grid

START_S = 1_767_225_600.0  # 2026-01-01T00:00:00Z
CHUNK_VALUES = 250_000  # steps × (loads + channels) in a chunk: a few megabytes
MAX_WANDER = 0.2
STEP_TOLERANCE = 1e-6  # of a step: a switching this near a step's edge is on it


@dataclass(frozen=True, eq=False)
class Frames:
    """What the PMUs reported, per unit, with NaN for what is missing. Frames that were lost are left out."""

    time_s: Floats  # (frames,), since 1970
    volts: Complexes  # (frames, sensors)
    currents: Complexes  # (frames, current sensors)


class Simulator:
    """The same seed and events give the same frames, however the run is cut into calls."""

    def __init__(
        self,
        grid: Grid,
        pmu_buses: Iterable[int],
        events: Iterable[GridEvent | DataFault] = (),
        *,
        pmus: Pmus | None = None,
        errors: ModelErrors | None = None,
        currents: Sequence[CurrentSensor] = (),
        wander: float = 0.01,
        seed: int = 0,
        start_s: float = START_S,
    ) -> None:
        """`grid` is a solved model. `wander` is the standard deviation of each load, as a fraction of it."""
        require(0 <= wander <= MAX_WANDER, f"loads can wander by 0 to {MAX_WANDER:.0%}, not {wander:.0%}")
        require(seed >= 0, f"the seed must be zero or more, not {seed}")
        self.pmus, self.start_s = pmus or Pmus(), start_s
        self.sensors = tuple(VoltageSensor(f"BUS {bus}", int(bus)) for bus in pmu_buses)
        self.currents = tuple(currents)
        self.lost_generators: list[tuple[float, int]] = []  # when protection tripped a plant, and its bus
        require(len(self.sensors) > 0, "a simulation needs at least one PMU")
        truth_rng, self._load_rng, pmu_rng, self._fault_rng = np.random.default_rng(seed).spawn(4)
        errors = errors or ModelErrors()
        try:
            self.truth = true_grid(grid, errors, truth_rng)
            self._locate_sensors(grid)
        except ModelError as error:
            raise InputError(str(error)) from error
        self._system = PowerSystem(self.truth, *at_rest(self.truth, errors, truth_rng), self.pmus.nominal_hz)
        first = self._channels(self._system.volts[None, self._observed])[0]
        self._instruments = Instruments(self.pmus, first, len(self.sensors), pmu_rng)
        self._kick = wander * math.sqrt(2 * self.pmus.step_s / WANDER_S)
        self._frame = self._step = 0
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []  # a heap, by time in steps
        self._order = itertools.count()
        self._damage: list[Damage] = []
        for event in events:
            self.schedule(event)

    @property
    def now_s(self) -> float:
        """The earliest onset that can still be scheduled. It leads the last frame by half a filter window."""
        return self._step * self.pmus.step_s

    def schedule(self, event: GridEvent | DataFault) -> None:
        require(event.at_s >= self.now_s, f"an event at {event.at_s:g} s is too early: it is now {self.now_s:g} s")
        if isinstance(event, DataFault):
            buses = np.array([sensor.bus for sensor in self.sensors] + [sensor.bus for sensor in self.currents])
            self._damage.append(Damage(event, buses, self.pmus.rate_hz, self._fault_rng.spawn(1)[0]))
            return
        numbers = [value for value in vars(event).values() if value is not None]
        require(all(map(cmath.isfinite, numbers)), "an event's times and sizes must be finite numbers")
        for delay_s, action in event.actions(self._system):
            heapq.heappush(self._agenda, ((event.at_s + delay_s) / self.pmus.step_s, next(self._order), action))

    def run(self, duration_s: float) -> Frames:
        """The next `duration_s` seconds, in one piece."""
        chunks = list(self.chunks(duration_s))
        return Frames(*(np.concatenate(parts) for parts in zip(*(vars(c).values() for c in chunks), strict=True)))

    def chunks(self, duration_s: float) -> Iterator[Frames]:
        """The next `duration_s` seconds, in pieces of a few megabytes."""
        frames = duration_s * self.pmus.rate_hz
        require(0.5 < frames < math.inf, f"the duration must be finite and a frame or more, not {duration_s:g} s")
        width = len(self._system.loads.bus) + len(self._observed)
        size, total = max(CHUNK_VALUES // (width * self.pmus.steps_per_frame), 1), round(frames)
        return (self._next_frames(min(size, total - done)) for done in range(0, total, size))

    def _locate_sensors(self, grid: Grid) -> None:
        """Observes each voltage sensor's bus, then both ends of each current sensor's branch."""
        branches = [grid.find_branch(sensor.bus, sensor.to_bus, sensor.circuit) for sensor in self.currents]
        self._metered = np.array(branches, np.int64)
        ends = grid.branches.ends[self._metered]
        self._metered_end = (grid.buses.number[ends[:, 1]] == [sensor.bus for sensor in self.currents]).astype(int)
        self._observed = np.concatenate([[bus_position(grid, sensor.bus) for sensor in self.sensors], ends.ravel()])

    def _channels(self, observed: Complexes) -> Complexes:
        """(steps, observed) bus voltages as (steps, voltages + currents)."""
        if not self.currents:
            return observed
        volts, ends = np.split(observed, [len(self.sensors)], axis=1)
        admittance = self._system.blocks[self._metered, self._metered_end]
        return np.hstack([volts, ends[:, ::2] * admittance[:, 0] + ends[:, 1::2] * admittance[:, 1]])

    def _next_frames(self, count: int) -> Frames:
        elapsed_s = (self._frame + np.arange(count)) / self.pmus.rate_hz
        self._frame += count
        phasors = self._instruments.report(self._samples(self._instruments.steps_needed(count)), elapsed_s)
        arrives = np.ones(count, bool)
        self._damage = [damage for damage in self._damage if damage.end_s > elapsed_s[0]]
        for damage in self._damage:
            if damage.start_s <= elapsed_s[-1]:
                damage.apply(elapsed_s, phasors, arrives)
        voltages = len(self.sensors)
        return Frames(self.start_s + elapsed_s[arrives], phasors[arrives, :voltages], phasors[arrives, voltages:])

    def _samples(self, steps: int) -> Complexes:
        """Each channel's mean over each of the next `steps` steps."""
        kicks = self._kick * self._load_rng.standard_normal((steps, len(self._system.loads.bus)))
        pieces = []
        while len(kicks):
            calm = int(min(self._steps_to_switching() + STEP_TOLERANCE, len(kicks)))
            pieces.append(self._move(1.0, kicks[:calm]) if calm else self._switching_step(kicks[:1]))
            kicks = kicks[len(pieces[-1]) :]
            self._step += len(pieces[-1])
            self.lost_generators += [(self.now_s, int(bus)) for bus in self.truth.buses.number[self._system.protect()]]
        return np.concatenate(pieces)

    def _switching_step(self, kick: Floats) -> Complexes:
        """One step, cut at each switching inside it, so that an event can fall anywhere within a frame."""
        done, parts = 0.0, []
        while (due := max(self._steps_to_switching(), done)) < 1 - STEP_TOLERANCE:
            parts.append((due - done) * self._move(due - done, np.zeros_like(kick)))
            while self._steps_to_switching() <= due:
                heapq.heappop(self._agenda)[2]()
            self._system.switch()
            done = due
        return sum(parts, (1 - done) * self._move(1 - done, kick))

    def _steps_to_switching(self) -> float:
        return self._agenda[0][0] - self._step if self._agenda else math.inf

    def _move(self, share_of_step: float, kicks: Floats) -> Complexes:
        return self._channels(self._system.run(share_of_step * self.pmus.step_s, kicks, self._observed))
