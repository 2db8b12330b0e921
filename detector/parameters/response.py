"""How wrong the predicted frames may be, and how far their likelihood is believed."""

from dataclasses import dataclass

from detector.parameters.parameter import BY_EYE, FITTED, PHYSICS, STANDARD, parameter


@dataclass(frozen=True)
class Errors:
    """Sigmas are shares of the current that each piece of equipment draws in response to a step."""

    machine: float = parameter(0.4, "1", FITTED, "Of a machine's admittance")
    inertia: float = parameter(0.3, "1", FITTED, "Of a rotor's acceleration")
    load: float = parameter(0.3, "1", FITTED, "Of a load's admittance, and of its dependence on voltage")
    branch: float = parameter(0.03, "1", FITTED, "Of a branch's impedance")
    phase: float = parameter(0.3, "1", FITTED, "The error in an admittance's phase, as a share of that in its size")
    channel: float = parameter(0.012, "1", FITTED, "Of a channel's own step")
    general: float = parameter(0.005, "1", FITTED, "At each channel, as a share of the typical step")
    stiff: float = parameter(0.04, "odds", FITTED, "That a plant is far stiffer than its data says")
    held: float = parameter(0.8, "share", FITTED, "Of a change in its terminal voltage, what a stiff machine prevents")
    gross: float = parameter(0.4, "1", FITTED, "The sigma of a gross error, as a share of its mean")
    doubt: float = parameter(
        0.4, "1", FITTED, "Of a gross error's root mean square, the share that is always allowed for"
    )
    scale: float = parameter(0.6, "1", FITTED, "Of the logarithm of a factor on all these errors together")
    freedom: float = parameter(9.0, "1", FITTED, "The degrees of freedom of the likelihood, a Student's t")
    noise_floor: float = parameter(0.6, "1", FITTED, "Of the ambient variance, what the past may not have shown")
    ringing: float = parameter(0.16, "1", STANDARD, "The share of a step by which a class M filter rings")
    smear: float = parameter(
        0.5, "1", FITTED, "Of its jump, the error of a PMU of unknown timing right beside the step"
    )
    smear_s: float = parameter(0.07, "s", FITTED, "For how long that lasts")
    delay_s: float = parameter(0.018, "s", FITTED, "Of the delay of such a PMU")
    late: float = parameter(0.1, "1", PHYSICS, "Of PMUs, those that show a step a frame or two late")


@dataclass(frozen=True)
class Swing:
    """How the machines move after a step, beyond what their linear model predicts."""

    rad_s: float = parameter(7.0, "rad/s", FITTED, "The typical frequency of an electromechanical mode")
    spread: float = parameter(0.35, "1", FITTED, "The sigma of a mode's frequency, as a share of it")
    flux_s: float = parameter(1.0, "s", FITTED, "For how long a machine's flux remembers a change")
    rotor: float = parameter(1.6, "1/s", FITTED, "The sigma of a rotor's swing, for a sag at it times its duration")
    flux: float = parameter(0.8, "1/s", FITTED, "The sigma of the flux that a machine loses, for the same")
    recovery: float = parameter(0.04, "1", FITTED, "Of the sag at a load or an inverter, what stays in its current")
    loose: float = parameter(
        0.02, "1", FITTED, "At each channel, the share of its swing that fits no machine's pattern"
    )
    inertia: float = parameter(0.6, "1", FITTED, "Of what each rotor adds to a step's acceleration, and of their sum")
    accelerating: float = parameter(0.7, "1", FITTED, "Of that acceleration, what any machine may add unforeseen")
    scattered: float = parameter(0.15, "1", FITTED, "Of that acceleration, the error at each channel alone")
    pushed: float = parameter(0.45, "1", FITTED, "The swing that a step starts, as a share of that step")
    seen: float = parameter(0.8, "1", FITTED, "The factor on the motion that the frames after the step show")
    rough: float = parameter(0.05, "1", FITTED, "Of that motion's variance, the share that is flux and not rotors")


@dataclass(frozen=True)
class Calibration:
    """A log-likelihood of d readings counts for the share 1 / (1 + d ρ), as their errors are more alike than known."""

    step: float = parameter(0.002, "1", FITTED, "ρ for a step with no fault")
    fault: float = parameter(0.007, "1", BY_EYE, "ρ for the frames within a fault")
    astray: float = parameter(0.1, "share", FITTED, "Of faults, those for which the model is far worse than usual")
    lines: float = parameter(1.0, "1", FITTED, "The power on the odds between lines, which is fitted last")
    quiet: float = parameter(
        0.7, "share", FITTED, "The power on the prior odds against any step, which the tails have used"
    )
    after_fault: float = parameter(0.015, "1", FITTED, "ρ for the step that a fault leaves")
