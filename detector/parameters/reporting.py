"""The parameters of turning probabilities into events."""

from detector.parameters.parameter import DAYS, FITTED, OPERATION
from detector.parameters.parameter import Parameter as P


class Thresholds:
    """The probabilities that each kind of report needs."""

    line = P(0.9, "1", OPERATION, "That some line opened, for an alarm")
    first_line = P(0.98, "1", DAYS, "The same at the first stage, when waiting costs a tenth of a second")
    line_after_fault = P(0.995, "1", FITTED, "The same right after a fault, when the model claims more than it knows")
    early_line = P(0.999, "1", FITTED, "The same at the early stage")
    early_bus_pair = P(0.998, "1", DAYS, "And that just one did, between two given buses")
    early_misfit = P(0.4, "1", DAYS, "And the share of the step that it may leave: a delayed PMU has not yet moved")
    second_line = P(0.9999, "1", FITTED, "For a second alarm. Two lines can mimic one whose surroundings are wrong")
    confirmed = P(0.97, "1", FITTED, "An alarm that is less sure of its line is decided again at a later stage")
    early_kind = P(0.9, "1", FITTED, "That a branch closed or a plant tripped, to say so at the first stage")
    closing = P(0.8, "1", FITTED, "That a branch closed, for the model to follow")
    bad_data = P(0.03, "1", FITTED, "With more on a bad measurement or on nothing, a step that is no outage is dropped")
    stuck_line = P(0.99, "1", DAYS, "For a second alarm at the post-fault stage")
    fault_on = P(0.03, "1", DAYS, "That a fault is still on, to wait for it to clear")
    within_reach = P(0.3, "1", OPERATION, "With less on all the candidates together, the event is external")
    post_fault_line = P(0.95, "1", DAYS, "The same at the post-fault stage")
    both_lines = P(0.99, "1", DAYS, "For a second alarm, against every other cause")
    at_fault = P(0.001, "1", DAYS, "With less from the fault's place, a line waits for the post-fault stage")


class Ranking:
    """Which candidates an event shows."""

    most = P(5, "branches", OPERATION, "The candidates of an event")
    fewest = P(3, "branches", OPERATION, "The candidates that are always shown")
    shown = P(0.01, "1", OPERATION, "The probability from which further ones are")
    mentioned = P(0.05, "1", OPERATION, "The probability from which a line is put in a message, or in a disturbance")
    possible = P(0.02, "1", OPERATION, "The probability from which a place is taken into account")
    likely = P(0.5, "1", OPERATION, "The probability from which a status is likelier than not")
    sure = P(0.9, "1", OPERATION, "The probability from which a message names one line alone")
    alike = P(0.04, "1", FITTED, "Two patterns closer than this share of their size cannot be told apart")
    minor = P(0.3, "1", DAYS, "One of two lines that makes under this share of the other's step is not named alone")
    buses = P(3, "buses", OPERATION, "The likely places of a disturbance")
    pmus = P(10, "sensors", OPERATION, "Those that moved most, whose steps an event carries")
    runners_up = P(3, "branches", OPERATION, "Kept with an alarm, in case one of them is what returns")
    chart_share = P(0.5, "1", FITTED, "Scales the chart's shares, whose first choice is right half the time at best")
