"""When the standing readings are looked at, and when that work, or a decision, takes effect."""

import math
from contextlib import suppress

from detector.arrays import Ints
from detector.measurements.channels import Channels
from detector.network.linearisation import linearised
from detector.network.switching_search import NO_FIT
from detector.parameters.whole import Parameters
from detector.threads import Result, Steps, ahead

LOOK_S = 0.6  # of frames, from whose mean a search starts. The first then ends with the warm-up
EVERY_S = 10.0  # from one search to the next, and from one set of readings that is kept to the next
INLINE_FIT_BUSES = 1000  # a larger grid is fitted on another thread, as a fit outlasts a frame
FIT_S = 6e-7  # that a fit is given there, for each bus and each channel
FIRST_FIT_S = 2.0  # that the first fit is given at least, as the frames go by faster in a replay
INLINE_DECISION_BUSES = 2500  # a larger grid's decisions can be paced. At this size one holds up three frames or so
DECISION_S = 0.11  # that a paced stage of a decision is given on any grid: about what it takes beside the frames
DECISION_BUS_S = 1.5e-5  # that a paced stage is given in addition for each bus
LONGEST_DECISION_S = 0.8  # three stages must leave the noise's past in the buffer


def paced(steps: Steps[Result], channels: Channels, index: Ints, rate_hz: float) -> Steps[Result]:
    """To be advanced once a frame. A small grid takes a step in each.

    On a large one a step would hold up the frames. So another thread takes it, and it is given as many as it needs.
    """
    if len(channels.grid.buses) <= INLINE_FIT_BUSES:
        return steps
    step_s = FIT_S * len(channels.grid.buses) * len(index)
    return ahead(steps, math.ceil(max(step_s, FIRST_FIT_S) * rate_hz), math.ceil(step_s * rate_hz))


def prepare_first_search(channels: Channels, areas: list[Ints], parameters: Parameters) -> None:
    """That one is not paced, so on a large grid its slow part is done beforehand."""
    if areas and len(channels.grid.buses) > INLINE_FIT_BUSES:
        with suppress(*NO_FIT):
            _ = linearised(channels, areas[0], channels.grid.branches.in_service, parameters).status_tests


def decision_frames(buses: int, rate_hz: float) -> int:
    """From the frame on which a stage of a decision begins to that on which it takes effect, if it is paced."""
    paced_s = min(DECISION_S + DECISION_BUS_S * buses, LONGEST_DECISION_S)
    return 0 if buses <= INLINE_DECISION_BUSES else int(paced_s * rate_hz)
