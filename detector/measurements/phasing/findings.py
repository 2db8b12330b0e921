"""What is wrong with a sensor's wiring, in words."""

from typing import NamedTuple

import numpy as np

from detector.measurements.channels import Channels
from detector.measurements.phasing.wiring import RENAMINGS_DEG, SHAPES, UNKNOWN, Shape, Wiring

LETTERS = "ABC"
_REWIRE = "Put the wiring or the PMU's channel names right"
_DEAD = "Its zero and negative sequences are not used. Check its fuses and wiring, and that no pole is open"
_SHIFTED = (
    "Its negative sequence is corrected, and its zero sequence is not used. Give the model the transformer's shift"
)


class Finding(NamedTuple):
    mistake: str  # follows the sensor's name
    remedy: str  # what is done about it, and what is to be done


def findings(wiring: Wiring, channels: Channels) -> dict[int, Finding]:
    """For each channel that is not as the fleet is."""
    shape = np.where(channels.is_three_phase, wiring.shape, int(wiring.acb))
    return {
        at: _finding(SHAPES[shape[at]], int(wiring.turn_deg[at]), wiring.acb, bool(channels.is_current[at]))
        for at in np.flatnonzero((shape != wiring.acb) | (wiring.turn_deg != 0)).tolist()
    }


def _finding(shape: Shape, turn_deg: int, acb: bool, is_current: bool) -> Finding:
    if dead := [letter for letter, gain in zip(LETTERS, shape.gains, strict=True) if not gain]:
        return Finding(f"reads nothing on {_phases(dead)}", _DEAD)
    if turn_deg in RENAMINGS_DEG:
        return Finding(" and ".join(_mistakes(shape, turn_deg, acb)), f"The monitor corrects for it. {_REWIRE}")
    mistakes = _mistakes(Shape(acb, shape.gains), 0, acb) + ["has two phases exchanged"] * (shape.exchanged != acb)
    if turn_deg != UNKNOWN:
        shift = f"is turned by {(turn_deg + 180) % 360 - 180:+d}° across a transformer that the model has unshifted"
        return Finding(" and ".join([*mistakes, shift]), _SHIFTED)
    unused = "it is" if is_current else "its zero and negative sequences are"
    mistakes = mistakes or ["is at a PMU whose voltage is miswired"]
    return Finding(" and ".join(mistakes), f"Nothing shows which is phase A, so {unused} not used. {_REWIRE}")


def _mistakes(shape: Shape, turn_deg: int, acb: bool) -> list[str]:
    """A channel that leads by 120° has the phase before its own."""
    first = 0 if turn_deg == 180 else -turn_deg // 120
    order = "ACB" if acb else LETTERS
    carried = [order[(first + (-at if shape.exchanged else at)) % 3] for at in range(3)]
    moved = [letter for letter, other in zip(LETTERS, carried, strict=True) if letter != other]
    sign = -1 if turn_deg == 180 else 1
    backwards = [letter for letter, gain in zip(LETTERS, shape.gains, strict=True) if gain != sign]
    mistakes = [f"has {_phases(moved)} exchanged"] if len(moved) == 2 else []
    mistakes += [f"has the other PMUs' {_phases(carried)} as its A, B and C"] if len(moved) == 3 else []
    return mistakes + ([f"has {_phases(backwards)} reversed"] if backwards else [])


def _phases(letters: list[str]) -> str:
    return f"phases {', '.join(letters[:-1])} and {letters[-1]}" if len(letters) > 1 else f"phase {letters[0]}"
