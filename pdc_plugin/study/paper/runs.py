"""One run under the paper's conditions, shown to every method."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from detector import CurrentSensor, Detector, Settings, VoltageSensor
from detector.arrays import Complexes, Floats, Ints
from detector.chart import Chart, threshold
from detector.grid import BusKind, Grid
from detector.parameters import SHIPPED
from detector.settings import SECONDS_PER_DAY
from pdc_plugin.simulator import ModelErrors, Pmus, Simulator, Trip
from pdc_plugin.study.paper import baselines
from pdc_plugin.study.scoring import branches_in, is_right
from pdc_plugin.study.trials import meshed_lines

RATE_HZ, SIGMA2 = 30.0, 0.005
LEAD_S, TRIP_S, RUN_S = 4.0, 3.0, 10.0  # the lead-in is only for the methods that learn
LEAD, TRIP = round(LEAD_S * RATE_HZ), round(TRIP_S * RATE_HZ)  # in frames; the second counts from the run's start
DAYS = (1 / 24, 1 / 4, 1 / 2, 1, 2, 7, 30)
LOAD_SPREAD, NOISE_SHARE = 0.05, 0.1
NO_TRIP = -1  # in place of a branch


@dataclass(frozen=True)
class Found:
    """What one method made of one run, for each of `DAYS`. `combined` is run at the last alone."""

    early: tuple[bool, ...]  # it alarmed before the trip
    delay_s: tuple[float | None, ...]
    named: int | None  # the branch that it put first, at 30 days


@dataclass(frozen=True)
class Data:
    time_s: Floats
    volts: Complexes  # at every bus
    increments: Floats  # of the angles from the slack's; row k leads to frame k
    currents: Complexes
    branch: int = NO_TRIP  # the one that opened


class Bench:
    """The methods, prepared for one grid. `pmus` is the partial placement; `full` adds those with a PMU everywhere."""

    def __init__(self, grid: Grid, pmus: Sequence[int], *, full: bool) -> None:
        self.grid, self.lines, self._full = grid, meshed_lines(grid), full
        self.at: Ints = np.array([grid.bus_positions[bus] for bus in pmus])
        few = f"{len(pmus)} PMUs"
        self._places = {few: self.at} | ({"all PMUs": np.arange(len(grid.buses))} if full else {})
        self._charts = {
            f"{name}, {where}": (
                Chart(grid, at, Settings("chart", sigma2=sigma2), RATE_HZ, SHIPPED.watching),
                at,
                sigma2 is None,
            )
            for where, at in self._places.items()
            for name, sigma2 in (("chart", SIGMA2), ("learning chart", None))
        }
        self._detectors = {
            f"combined, {where}": (
                Detector(grid, [VoltageSensor(str(b), b) for b in grid.buses.number[at].tolist()]),
                at,
            )
            for where, at in self._places.items()
        }
        self._dc = {
            f"DC, {where}": (baselines.DcChart(grid, at, self.lines, SIGMA2), at)
            for where, at in self._places.items()
            if full
        }
        self._measured = [
            b for b in range(len(grid.branches)) if full and np.isin(grid.branches.ends[b], self.at).all()
        ]

    def simulate(self, branch: int, seed: Sequence[int]) -> Data:
        grid, rng = self.grid, np.random.default_rng(seed)
        names = map(grid.branch_name, self._measured)
        meters = [
            CurrentSensor("", *ends, n.circuit)
            for n in names
            for ends in ((n.from_bus, n.to_bus), (n.to_bus, n.from_bus))
        ]
        exact = Pmus(RATE_HZ, noise_deg=0, ratio_error=0, phase_error_deg=0)
        frames = Simulator(
            grid, grid.buses.number.tolist(), [] if branch == NO_TRIP else [Trip(LEAD_S + TRIP_S, branch)],
            pmus=exact, errors=ModelErrors(load=LOAD_SPREAD), currents=meters, seed=int(rng.integers(2**32)),
        ).run(LEAD_S + RUN_S)  # fmt: skip
        slack = int(np.argmax(grid.buses.kind == BusKind.SLACK))
        relative = np.unwrap(np.angle(frames.volts * frames.volts[:, [slack]].conj()), axis=0)
        increments = np.diff(relative, axis=0, prepend=relative[:1])
        noise = NOISE_SHARE * np.abs(increments[LEAD:]).mean(axis=0) * rng.standard_normal(increments.shape)
        turn = np.exp(1j * np.cumsum(noise, axis=0))
        # A PMU's angle error is its clock's, so it turns its currents too.
        currents = frames.currents * turn[:, grid.branches.ends[self._measured].ravel()]
        return Data(frames.time_s, frames.volts * turn, increments + noise, currents, branch)

    def sums(self, data: Data) -> dict[str, tuple[Floats, list[int], int]]:
        """By method: its CUSUMs from the run's start, the branch of each, and the PMUs that its threshold is for."""
        found = {}
        for name, (prepared, at, learns) in self._charts.items():
            chart, rows = prepared.fresh(RATE_HZ), []
            for frame in range(0 if learns else LEAD - 1, len(data.time_s)):
                chart.update(data.time_s[frame], data.volts[frame, at])
                if frame < LEAD:
                    chart.reset()
                else:
                    rows.append(chart.sums.copy())
            found[name] = np.array(rows), [scenario[0] for scenario in chart.scenarios], len(at)
        for name, (dc, at) in self._dc.items():
            found[name] = dc.sums(data.increments[LEAD:, at]), self.lines, len(at)
        if self._full:
            at, few = self.at, next(iter(self._places))
            printed = baselines.as_printed(
                self.grid, at, self.lines, data.volts[LEAD - 1 : -1, at], data.increments[LEAD:, at], SIGMA2
            )
            ends = data.volts[:, self.grid.branches.ends[self._measured]]
            found[f"as printed, {few}"] = printed, self.lines, len(at)
            found[f"Ohm's law, {few}"] = (
                baselines.ohms_law(ends, data.currents.reshape(ends.shape), LEAD),
                self._measured,
                len(at),
            )
        return found

    def judge(self, data: Data) -> dict[str, Found]:
        found = {name: _crossings(*each) for name, each in self.sums(data).items()}
        for name, (prepared, at) in self._detectors.items():
            events = prepared.fresh().process(data.time_s, data.volts[:, at])
            alarms = [each for each in events if each.type == "line_outage"]
            if not alarms:
                found[name] = Found((False,), (None,), None)
                continue
            delay_s = alarms[0].frame_time.timestamp() - data.time_s[LEAD + TRIP]
            best = [each for each in alarms if each.id == alarms[0].id][-1].candidates[0]
            early = bool(delay_s < -1e-3)
            named = branches_in(self.grid, best)
            branch = data.branch if is_right(named, {data.branch}) else min(named - {data.branch})
            found[name] = Found((early,), (None if early else delay_s,), branch)
        return found


def limit(days: float, pmus: int) -> float:
    return threshold(days * SECONDS_PER_DAY * RATE_HZ, pmus)


def _crossings(sums: Floats, branches: list[int], pmus: int) -> Found:
    """A run with a false alarm has no delay. Frame `TRIP` is the first that the trip touches."""
    above = sums.max(axis=1) >= np.array([limit(days, pmus) for days in DAYS])[:, None]
    firsts = [int(row.argmax()) if row.any() else None for row in above]
    delays = tuple((first - TRIP) / RATE_HZ if first is not None and first >= TRIP else None for first in firsts)
    named = None if firsts[-1] is None or delays[-1] is None else branches[int(sums[firsts[-1]].argmax())]
    return Found(tuple(first is not None and first < TRIP for first in firsts), delays, named)
