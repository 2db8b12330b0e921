"""What a line's own meter says of its opening, beyond what the step's likelihood has counted."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from detector.inference.fitting import Step
from detector.inference.window import CLEAR_SIGMAS, Window
from detector.measurements.channels import CURRENT_SCALE_PU
from detector.model.openings import FLOWS_THOUGH_OPEN
from detector.model.priors import Priors
from detector.network.idle_meters import CHARGING_ERROR
from detector.parameters import Parameters

INTERRUPTED = 0.1  # a current that falls under this share of its size may have been cut
CHARGING_MARGIN = 1.5  # on the model's charging current, for its error and the rise at an open end


def with_meters(priors: Priors, window: Window, step: Step, parameters: Parameters) -> Priors:
    """An open end carries nothing, and the other end of its line the charging current.

    The step's likelihood gives a meter the swing of a closed line under every hypothesis. If its line is open it has
    no swing, and only its own noise. The ratio of those two densities is what is left to count.
    """
    network, count = step.response.network, window.channels.voltages
    at, end = network.meters
    idle = parameters.instruments.idle_current_pu * CURRENT_SCALE_PU
    before = np.abs(window.start[count:])
    now = np.fmin.reduce(np.abs(window.values[window.after, count:]), axis=0)
    sigma = np.sqrt(step.noise.diagonal().reshape(-1, 2).sum(axis=1))[count:]
    least = INTERRUPTED * before + CLEAR_SIGMAS * sigma + idle
    charging = (
        CHARGING_MARGIN * CURRENT_SCALE_PU * np.abs(network.model.grid.branches.admittance_pu[at].sum(axis=(1, 2)))
    )
    live, metered = priors.live.copy(), priors.metered.copy()
    live[at[now > least], end[now > least]] = True
    swing = np.minimum(step.swing.diagonal().reshape(-1, 2).sum(axis=1)[count:], before**2)
    cut = now < INTERRUPTED * before
    np.multiply.at(metered, at[cut], 1 + (swing / np.maximum(now, idle) ** 2)[cut])
    evidence = priors.evidence * metered
    loaded = at[now > least + charging]
    evidence[loaded] = metered[loaded] = FLOWS_THOUGH_OPEN

    # What is left tells whether the meter's own end is still closed. The likelihood's spread in size would hide that.
    expected = CURRENT_SCALE_PU * np.abs(network.model.grid.branches.open_ended_pu[at, end])
    unsettled = INTERRUPTED * before / (1 + len(window.after) / window.lag) ** 2
    variance = sigma**2 + idle**2 + unsettled**2 + (CHARGING_ERROR * expected) ** 2
    last = np.abs(window.sides[-1, count:])
    charged = expit((last**2 - (last - expected) ** 2) / (2 * variance))
    ways = priors.open_ends.copy()
    likelihoods = np.where(np.arange(3) == 1 - end[:, None], charged[:, None], 1 - charged[:, None])
    likelihoods = np.maximum(likelihoods / likelihoods.max(axis=1, keepdims=True), parameters.rates.rare**2)
    np.multiply.at(ways, at[now < least + charging], likelihoods[now < least + charging])
    return replace(priors, live=live, evidence=evidence, metered=metered, open_ends=ways)
