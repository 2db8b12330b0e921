"""From frames of voltages to what the likelihood needs: the angle increments Δθ, and the terms of J(θ)."""

import math

import numpy as np

from detector.arrays import Complexes, Floats, Indices
from detector.chart.structure import JacobianTerms
from detector.sparse import kernel, magnitude

# A sensor whose scale is not known yet has a say in the common rotation only when no other has.
NEWCOMER_WEIGHT = 1e-9
PLAUSIBLE_PU = 0.35  # further from the model is another unit or an offset: 30° gives 0.52, and 15° gives 0.26
LEVEL_RANGE_PU = 0.5  # after a larger change of magnitude, as of a dead bus or a close fault, the scale is found anew


class Phasors:
    """Follows each sensor's voltage as a multiple of the model's, with the rotation of its island taken out.

    Every bus is carried along with its nearest sensor, and a missing sensor stays where it was last seen.
    """

    def __init__(self, terms: JacobianTerms) -> None:
        structure = terms.structure
        count = len(structure.sensor_buses)
        self.increment_rad = np.zeros(count)  # since the previous frame, plus a shift common to the island
        self.present = np.zeros(count)  # 1 where there is an increment, else 0
        self.slopes = np.zeros((len(structure.ends), 2))  # each branch's part of J_mm, at its two ends
        self._volts = np.zeros(count, np.complex128)
        self._per_model = 1 / structure.grid.buses.voltage_pu[structure.sensor_buses]
        self._gain = np.zeros(count, np.complex128)  # 0 until a sensor is first seen
        self._level = np.ones(count + 1, np.complex128)  # the last is for buses out of every sensor's reach
        self._seen = np.zeros(count)
        self.set_terms(terms)

    def set_terms(self, terms: JacobianTerms) -> None:
        self._terms = terms
        self._rotation = np.zeros(terms.island_count, np.complex128)

    def update(self, volts: Complexes, frames: float) -> int:
        """Sets `slopes` from the previous frame, and the increments per frame over the `frames` since then.

        Returns how many sensors have an increment.
        """
        self._volts[:] = volts
        _slopes(self._terms.transfer_pu, self._terms.carrier, self._level, self.slopes)
        return _follow(
            self._volts,
            self._per_model,
            self._terms.sensor_island,
            frames,
            self._gain,
            self._level,
            self._seen,
            self._rotation,
            self.increment_rad,
            self.present,
        )


@kernel
def _slopes(transfer: Complexes, carrier: Indices, level: Complexes, slopes: Floats) -> None:
    """−J_mn = −V_m V_n Y_mn sin(θ_m − θ_n − α_mn) = −Im(V_m conj(Y_mn V_n)), from each end m of each branch."""
    for branch in range(len(slopes)):
        change = level[carrier[branch, 0]] * level[carrier[branch, 1]].conjugate()
        slopes[branch, 0] = -(transfer[branch, 0] * change).imag
        slopes[branch, 1] = -(transfer[branch, 1] * change.conjugate()).imag


@kernel
def _follow(
    volts: Complexes,
    per_model: Complexes,
    island: Indices,
    frames: float,
    gain: Complexes,
    level: Complexes,
    seen: Floats,
    rotation: Complexes,
    increment: Floats,
    present: Floats,
) -> int:
    count = 0
    for label in range(len(rotation)):
        rotation[label] = 0j
    for i in range(len(volts)):
        raw = volts[i] * per_model[i]
        scaled = raw * gain[i]
        if abs(magnitude(scaled) - 1.0) < LEVEL_RANGE_PU:
            rotation[island[i]] += scaled.conjugate()
        elif 0.0 < magnitude(raw) < math.inf:
            rotation[island[i]] += raw.conjugate() * (NEWCOMER_WEIGHT / magnitude(raw))
    for i in range(len(volts)):
        turn = rotation[island[i]]
        raw = volts[i] * per_model[i] * turn * (1.0 / magnitude(turn))
        scaled = raw * gain[i]
        size = magnitude(raw)
        was_seen = seen[i]
        seen[i], present[i], increment[i] = 1.0, 0.0, 0.0
        if abs(magnitude(scaled) - 1.0) < LEVEL_RANGE_PU:
            step = scaled * level[i].conjugate()
            present[i] = was_seen
            increment[i] = was_seen * math.atan2(step.imag, step.real) / frames
            level[i] = scaled
            count += 1 if was_seen else 0
        elif 0.0 < size < math.inf:
            scale = 1.0 if abs(size - 1.0) < PLAUSIBLE_PU else 1.0 / size
            aligned = magnitude(raw * (1.0 / size) - 1.0) < PLAUSIBLE_PU
            gain[i] = complex(scale, 0.0) if aligned else raw.conjugate() * (scale / size)
            level[i] = raw * gain[i]
        else:
            seen[i] = 0.0
    return count
