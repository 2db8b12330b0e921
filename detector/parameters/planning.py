"""The parameters of `coverage`, `place` and the check of a mapping."""

import math

from detector.parameters.parameter import COST, FITTED, OPERATION, PHYSICS, STANDARD, STATISTICS
from detector.parameters.parameter import Parameter as P


class Planning:
    needed_sigmas = P(18.0, "sigmas", FITTED, "The length of a step, in a reading's noise, that is seen half the time")
    model_sigma = P(0.02, "1", FITTED, "Of a pattern's length, in any one direction")
    current_sigma = P((0.15, 0.05), "1", FITTED, "Of a line's current: a share of itself, and of the typical flow")
    bus_odds = P(0.02, "odds", FITTED, "Of an injection that fits as well as the line")
    sensor_odds = P(0.05, "odds", FITTED, "Of one bad PMU that fits as well as the line")
    located = P(0.6, "1", FITTED, "The estimated probability from which a line counts as located")
    listed = P(0.05, "1", OPERATION, "A rival with this share of the line's own probability is listed")
    rivals = P(12, "1", COST, "Of each line, those followed while the candidates for one PMU are compared")
    candidates = P(600, "buses", COST, "On a larger grid, only the buses that see most of what is missed are tried")
    exchange_buses = P(300, "buses", COST, "On a grid up to this size each choice is made again, given the others")


class MappingCheck:
    injection_sigmas = P((0.01, 0.5), "1", PHYSICS, "The range by which the injections may differ from the model's")
    angle_sigma_rad = P(math.radians(0.2), "rad", STANDARD, "Of a PMU and its instrument transformer")
    reactance_sigma = P(0.03, "1", PHYSICS, "Of a branch's reactance")
    stray_sigma_rad = P(math.radians(10), "rad", PHYSICS, "Of the angle of a PMU that is on the wrong bus")
    needed = P(5.0, "log-likelihood", STATISTICS, "In favour, before a PMU is doubted")
    most = P(12, "sensors", OPERATION, "That are named, and never more than a third")
    fitting = P((math.radians(0.5), 0.15), "rad, 1", FITTED, "A bus fits within this angle plus this share of the miss")
