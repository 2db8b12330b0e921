"""A grid, its PMUs and a list of events, advanced a chunk of frames at a time."""

import cmath
import copy
import heapq
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from detector.arrays import Complexes, Floats
from detector.errors import ModelError
from detector.grid import Grid
from detector.sensors import CurrentSensor, VoltageSensor
from pdc_plugin.errors import InputError
from pdc_plugin.simulator.channels import Channels
from pdc_plugin.simulator.concentrator import Concentrator
from pdc_plugin.simulator.data_faults import Damage, DataFault
from pdc_plugin.simulator.dynamics import WANDER_S
from pdc_plugin.simulator.events import GridEvent, require
from pdc_plugin.simulator.installation import Installation
from pdc_plugin.simulator.plants import at_rest, typical_plants
from pdc_plugin.simulator.pmu import Instruments, Pmus
from pdc_plugin.simulator.sequence_data import draw_sequence_data
from pdc_plugin.simulator.system import PowerSystem
from pdc_plugin.simulator.truth import ModelErrors, true_grid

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
    unbalance: Complexes | None = None  # (frames, 2, three-phase sensors): zero and negative sequence; None with none

    @classmethod
    def joined(cls, pieces: Iterable["Frames"]) -> "Frames":
        """One after the other."""
        columns = zip(*(vars(each).values() for each in pieces), strict=True)
        return cls(*(np.concatenate(parts) for parts in columns if parts[0] is not None))

    def arrays(self, rows: slice = slice(None)) -> tuple[Floats, Complexes, Complexes | None, Complexes | None]:
        """The arguments of `Detector.process`."""
        currents = self.currents[rows] if self.currents.size else None
        return self.time_s[rows], self.volts[rows], currents, None if self.unbalance is None else self.unbalance[rows]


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
        installed: Iterable[Installation] = (),
        plant_data: bool = False,
        three_phase: bool | Collection[int] = False,
    ) -> None:
        """`grid` is a solved model. `wander` is the standard deviation of each load, as a fraction of it.

        `installed` has the PMUs that differ from `pmus`. With `plant_data`, plants are inverters and machines have
        their own inertia and transient reactance, where the model says so. `three_phase` has the buses whose
        voltage is measured in each phase, or is True for every voltage and current.
        """
        require(0 <= wander <= MAX_WANDER, f"loads can wander by 0 to {MAX_WANDER:.0%}, not {wander:.0%}")
        require(seed >= 0, f"the seed must be zero or more, not {seed}")
        self.pmus, self.start_s = pmus or Pmus(), start_s
        buses = [int(bus) for bus in pmu_buses]
        measured = {*buses, *(sensor.bus for sensor in currents)}
        phased = set(buses if three_phase is True else three_phase or ())
        require(phased <= measured, f"bus {min(phased - measured, default=0)} has no PMU to measure three phases")
        self.sensors = tuple(VoltageSensor(f"BUS {bus}", bus, three_phase=bus in phased) for bus in buses)
        self.currents = tuple(replace(each, three_phase=True) if three_phase is True else each for each in currents)
        self.lost_generators: list[tuple[float, int]] = []  # when protection tripped a plant, and its bus
        require(len(self.sensors) > 0, "a simulation needs at least one PMU")
        truth_rng, self._load_rng, pmu_rng, self._fault_rng, phase_rng = np.random.default_rng(seed).spawn(5)
        errors = errors or ModelErrors()
        traits = self._by_bus(installed, measured)
        try:
            self.truth = true_grid(grid, errors, truth_rng)
            self._channels = Channels(grid, self.sensors, self.currents, traits, self.pmus, phase_rng)
        except ModelError as error:
            raise InputError(str(error)) from error
        plants = at_rest(self.truth if plant_data else typical_plants(self.truth), errors, truth_rng)
        sequence_data = draw_sequence_data(self.truth, *plants, truth_rng)
        phases_seen = len(self._channels.three_phase) > 0
        self._system = PowerSystem(self.truth, *plants, sequence_data, self.pmus.nominal_hz, buses, phases_seen)
        self._install([traits.get(bus, Installation(bus)) for bus in self._channel_buses()], pmu_rng)
        self._kick = wander * math.sqrt(2 * self.pmus.step_s / WANDER_S)
        self._frame = self._step = 0
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []  # a heap, by time in steps
        self._order = 0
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
            buses = np.array(self._channel_buses())
            self._damage.append(Damage(event, buses, self.pmus.rate_hz, self._fault_rng.spawn(1)[0]))
            return
        numbers = [value for value in vars(event).values() if not isinstance(value, tuple | str | None)]
        require(all(map(cmath.isfinite, numbers)), "an event's times and sizes must be finite numbers")
        for delay_s, action in event.actions(self._system):
            heapq.heappush(self._agenda, ((event.at_s + delay_s) / self.pmus.step_s, self._order, action))
            self._order += 1

    def fork(self, seed: int) -> "Simulator":
        """A simulator with the same past, whose loads and noise go their own way. Trials can so share a lead-in."""
        require(seed >= 0, f"the seed must be zero or more, not {seed}")
        require(not self._agenda, "a simulation cannot be forked while it has switchings to come")
        kept = {id(each): each for each in (self.truth, self.sensors, self.currents)}
        other = copy.deepcopy(self, {**kept, id(self._system): self._system.fork()})
        other._load_rng, other._instruments.rng, other._fault_rng = np.random.default_rng(seed).spawn(3)
        return other

    def run(self, duration_s: float) -> Frames:
        """The next `duration_s` seconds, in one piece."""
        return Frames.joined(self.chunks(duration_s))

    def chunks(self, duration_s: float) -> Iterator[Frames]:
        """The next `duration_s` seconds, in pieces of a few megabytes."""
        frames = duration_s * self.pmus.rate_hz
        require(0.5 < frames < math.inf, f"the duration must be finite and a frame or more, not {duration_s:g} s")
        width = len(self._system.loads.bus) + len(self._channels.observed(self._system))
        size, total = max(CHUNK_VALUES // (width * self.pmus.steps_per_frame), 1), round(frames)
        return (self._next_frames(min(size, total - done)) for done in range(0, total, size))

    def _channel_buses(self) -> list[int]:
        buses = [sensor.bus for sensor in self.sensors] + [sensor.bus for sensor in self.currents]
        return [buses[sensor] for sensor in self._channels.sensor]

    def _by_bus(self, installed: Iterable[Installation], buses: set[int]) -> dict[int, Installation]:
        traits = dict[int, Installation]()
        for each in installed:
            require(each.bus in buses, f"bus {each.bus} has no PMU to describe")
            require(each.bus not in traits, f"the PMU at bus {each.bus} is described twice")
            traits[each.bus] = each
        return traits

    def _install(self, traits: list[Installation], rng: np.random.Generator) -> None:
        """`traits` has an entry for each channel."""
        is_current = self._channels.sensor >= len(self.sensors)
        is_phase = np.isin(self._channels.sensor, self._channels.three_phase)
        own = [each.own(self.pmus, current) for each, current in zip(traits, is_current, strict=True)]
        volts = self._system.volts[None, self._channels.observed(self._system)]
        first = self._channels.read(self._system, volts, np.zeros(1))[0]
        self._instruments = Instruments(self.pmus, own, first, is_current, is_phase, rng)
        self._concentrator = Concentrator(
            np.array([round(self.pmus.rate_hz / each.rate_hz) for each in own]),
            np.array([each.delay_frames for each in traits]),
            np.array([each.interpolated for each in traits]),
        )

    def _next_frames(self, count: int) -> Frames:
        elapsed_s = (self._frame + np.arange(count)) / self.pmus.rate_hz
        self._frame += count
        due = self._concentrator.frames_needed(count)
        samples = self._samples(self._instruments.steps_needed(len(due)))
        phasors = self._concentrator.resample(self._instruments.report(samples, due / self.pmus.rate_hz))
        arrives = np.ones(count, bool)
        self._damage = [damage for damage in self._damage if damage.end_s > elapsed_s[0]]
        for damage in self._damage:
            if damage.start_s <= elapsed_s[-1]:
                damage.apply(elapsed_s, phasors, arrives)
        positive, unbalance = self._channels.sequences(phasors[arrives])
        volts, currents = map(np.ascontiguousarray, np.split(positive, [len(self.sensors)], axis=1))
        return Frames(self.start_s + elapsed_s[arrives], volts, currents, unbalance)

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
        step_s, began_s = share_of_step * self.pmus.step_s, self._system.time_s
        observed = self._system.run(step_s, kicks, self._channels.observed(self._system))
        return self._channels.read(self._system, observed, began_s + step_s * (np.arange(len(observed)) + 0.5))
