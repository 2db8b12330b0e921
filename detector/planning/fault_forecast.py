"""Whether a fault on a line would be located: the detector's own `locate`, on frames drawn from the linear model."""

import numpy as np

from detector.arrays import Complexes
from detector.inference.currents import CURRENT_FACTOR
from detector.inference.fault import locate
from detector.inference.sag import shows_fault
from detector.inference.window import Window
from detector.measurements.buffer import step_lag
from detector.measurements.sequences import NEGATIVE, POSITIVE, ZERO
from detector.model.context import Hypotheses
from detector.model.faults import MIDDLE, TYPES
from detector.model.views import View
from detector.network.sensitivity import Sensitivity
from detector.planning.fleet import RATE_HZ, Fleet

QUIET_FRAMES, FAULT_FRAMES, LATER_FRAMES = 60, 2, 2  # a fault of four cycles, as the first stage has it


def fault_error(fleet: Fleet, branch: int) -> float | None:
    """Half the width of its `fraction_range`, for a fault from one phase to earth at the branch's middle.

    None unless the fault alone makes that circuit, or one parallel to it, likelier than all other places together.
    """
    model, table = fleet.model, fleet.model.grid.branches
    impedance = MIDDLE @ model.thevenin_pu[branch] @ MIDDLE + table.impedance_pu[branch] * MIDDLE.prod()
    currents = -TYPES[0].size * MIDDLE * (model.voltage_pu[table.ends[branch]] @ MIDDLE) / impedance
    sagged = model.voltage_pu + model.columns(table.ends[branch]) @ currents
    live = model.topology.island == model.topology.island[table.from_bus[branch]]
    seen = fleet.most_moved(fleet.step(model, sagged), live)
    if seen is None:
        return None
    network = fleet.sensitivity(seen)
    rng = np.random.default_rng(branch)
    window = _window(fleet, network, _sequences(fleet, network, branch, currents, rng), rng)
    if not shows_fault(window):
        return None
    hypotheses = Hypotheses(0.0, network.sensor_buses)
    try:
        found = locate(window, network, np.zeros(len(window.members)), hypotheses, fleet.parameters).location
    except np.linalg.LinAlgError:
        return None
    same = (np.sort(table.ends) == np.sort(table.ends[branch])).all(axis=1)
    same[list(network.equipment.holding(branch).branches)] = True
    if found.on_branch[same].sum() < 1 / 2 or branch not in found.along:
        return None
    low, high = found.along[branch].interval
    return (high - low) / 2


def _sequences(
    fleet: Fleet, network: Sensitivity, branch: int, currents: Complexes, rng: np.random.Generator
) -> Complexes:
    """(3, channels): the changes, in a grid and through instruments that are off the model by its own sigmas."""
    errors, every, at = fleet.parameters.errors, np.arange(len(network.channels)), np.array([branch])
    three_phase = fleet.channels.is_three_phase[network.channels.index]
    found = np.full((3, len(every)), np.nan, np.complex128)
    for sequence in (ZERO, POSITIVE, NEGATIVE) if three_phase.any() else (POSITIVE,):
        view = View(network, sequence, every, errors)
        wrong = view.errors(view.moved(network.model.grid.branches.ends[at], currents[None]))[0]
        found[sequence] = currents @ view.at_ends(at)[0] + rng.standard_normal(len(wrong)) @ wrong
    found[[ZERO, NEGATIVE]] = np.where(three_phase, found[[ZERO, NEGATIVE]], np.nan)
    gain = errors.channel * np.where(every < network.channels.voltages, 1.0, CURRENT_FACTOR)
    return np.asarray(found * (1 + gain * rng.standard_normal(2 * len(every)).view(np.complex128)))


def _window(fleet: Fleet, network: Sensitivity, changes: Complexes, rng: np.random.Generator) -> Window:
    """It leaves no step, and its ends open together."""
    seen, frames = network.channels, np.arange(QUIET_FRAMES + FAULT_FRAMES + LATER_FRAMES)
    last = QUIET_FRAMES + FAULT_FRAMES - 1
    noise = rng.standard_normal((len(frames), 3, 2 * len(seen))).view(np.complex128) * fleet.noise[seen.index]
    linear = noise + changes * ((frames >= QUIET_FRAMES) & (frames <= last))[:, None, None]
    start = fleet.start[seen.index]
    unbalance = linear[:, [ZERO, NEGATIVE]] * np.exp(start * (np.arange(len(seen)) < seen.voltages))
    return Window(
        seen,
        devices=fleet.channels.device[seen.index],
        times_s=frames / RATE_HZ,
        values=start + seen.from_linear(linear[:, POSITIVE]),
        turns_rad=np.zeros(len(frames)),
        ambient=frames < QUIET_FRAMES,
        before=frames[QUIET_FRAMES - round(fleet.parameters.transients.before_s * RATE_HZ) : QUIET_FRAMES],
        last=last,
        after=frames[last + 1 :],
        onset_s=(QUIET_FRAMES - 0.5) / RATE_HZ,
        switched_s=(last + 0.5) / RATE_HZ,
        rate_hz=RATE_HZ,
        lag=step_lag(RATE_HZ),
        unbalance=unbalance if np.isfinite(unbalance).any() else None,
    )
