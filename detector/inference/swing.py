"""The step that a window shows once the machines' swing is taken out, and how well it is known.

The linearised rotors predict the swing that a fault starts, which is subtracted, and that which each hypothesis starts,
which becomes part of its pattern. What they get wrong is a Gaussian process. Its directions are those of the machines
that the fault shook, and those in which the frames after the step are seen to move.
"""

from dataclasses import replace

import numpy as np

from detector.arrays import Complexes, Floats, reals, row_lengths
from detector.inference.acceleration import Acceleration
from detector.inference.estimator import Estimator, Motion
from detector.inference.fault import Fault
from detector.inference.filters import Filters
from detector.inference.fitting import Step
from detector.inference.likelihood import calibrated
from detector.inference.timing import smoothness
from detector.inference.window import Window
from detector.model.dynamics import Rotors, oscillation
from detector.model.errors import proportional_variances
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters
from detector.parameters.response import Swing

COURSES = 5  # the smoothest ways for the frames after a step to move, which show the directions of its swing
DRAWS = 8  # of the disturbed sources, for the sigma of the swing in each branch


def observe(
    window: Window, network: Sensitivity, rotors: Rotors, filters: Filters, fault: Fault | None, parameters: Parameters
) -> tuple[Step, Acceleration | None]:
    """After a fault the swing is mostly the fault's, and its acceleration says little of the step's cause."""
    channels, swing = window.channels, parameters.swing
    times_s = window.times_s[window.rows]
    turning, fading = _kernels(window, fault, swing)
    frames, shaken, predicted = window.sides, [], np.zeros((len(times_s), len(channels)), np.complex128)
    if fault is not None:
        since_s = times_s - window.onset_s
        courses = rotors.courses(since_s) - rotors.courses(since_s - fault.pulse.full_s)
        courses = (rotors.to_modes @ rotors.accelerations(fault.response))[:, None] * courses
        predicted = _about_median(window, (courses.T @ rotors.shapes).real.copy().view(np.complex128))
        angles = np.linalg.norm((courses.T @ rotors.angles).real, axis=0) / np.sqrt(turning.trace())
        turned, sources = _disturbed_sources(network, rotors, fault, angles, parameters)
        shaken = [
            Motion(_patterns(network, turned, swing), turning),
            Motion(_patterns(network, sources, swing), fading),
        ]
        frames = frames - predicted
    moving = turning + swing.rough * fading
    seen = Motion(swing.seen * _seen_moving(window, frames, moving), moving)
    instruments = filters.motions(parameters.errors)
    # Whatever the cause, it turns the rotors. The weights lean away from that, as its prediction is rough.
    size = np.linalg.norm(channels.remove_common_angle(window.end - window.start))
    patterns = reals(channels.remove_common_angle(rotors.patterns.view(np.complex128)))
    pushed = Motion(patterns * swing.pushed * size / (np.linalg.norm(patterns) + 1e-300), turning)
    estimator = Estimator(window, [seen, pushed, *shaken, *instruments], parameters)

    holes = estimator.of_each(*_holes(window))
    delays = filters.delayed(estimator.step(_speeds(window)), parameters.errors)
    unsettled = estimator.covariance(instruments)
    noise = estimator.ambient + holes.T @ holes + delays.T @ delays
    left = estimator.covariance([seen, *shaken])
    likeness = parameters.calibration.step
    if fault is None:
        noise, left = noise + left, 0 * left
    else:
        whole = parameters.errors.inertia * reals(estimator.step(predicted))
        left += np.outer(whole, whole)
        noise += unsettled
        likeness = parameters.calibration.after_fault
        sizes = [estimator.size(each) for each in (turning, fading)]
        network = network.with_wider_currents(
            _swing_currents(network, np.vstack([sizes[0] * turned, sizes[1] * sources]))
        )
    response = estimator.response(network, rotors)
    early = np.mean(window.times_s[window.after] - window.switched_s < 2 / window.rate_hz) ** 2
    gain_sigma = np.hypot(
        network.gain_sigma(parameters.errors.channel), filters.still * np.sqrt(parameters.errors.late) * early
    )
    change = channels.remove_common_angle(estimator.step(frames))
    if fault is None:
        swung = smoothness(window) ** 2 * reals(change)
        noise += np.outer(swung, swung)
    likelihood = calibrated(len(noise), likeness, parameters.errors.freedom)
    step = Step(response, change, noise, left, gain_sigma, parameters.errors, likelihood)
    step = step if fault else step.with_gain_errors(unsettled)
    if fault is not None or len(window.after) <= 2 * window.lag:
        return step, None
    growth = estimator.of_acceleration()
    observed = channels.remove_common_angle(growth.step(frames))
    return step, Acceleration(
        observed, growth.ambient + growth.covariance(instruments), growth.response(network, rotors)
    )


def _speeds(window: Window) -> Complexes:
    """(rows, channels): by how much each channel's readings turn in a second with the common rotation."""
    speeds = [
        np.gradient(window.turned_rad[side]) if len(side) > 1 else [0.0] for side in (window.before, window.after)
    ]
    turning = np.where(np.arange(len(window.channels)) < window.channels.voltages, 1j, 1j * window.sides)
    return np.asarray(np.concatenate(speeds)[:, None] * window.rate_hz * turning)


def _about_median(window: Window, linear: Complexes) -> Complexes:
    """As the buffer would show these small changes, with the median angle taken out."""
    channels = window.channels
    standing = np.where(np.arange(len(channels)) < channels.voltages, 1, window.end)
    return replace(channels, standing=standing).remove_common_angle(linear)


def _kernels(window: Window, fault: Fault | None, swing: Swing) -> tuple[Floats, Floats]:
    """The covariance in time of a rotor's angle, and of a flux. Both begin at rest, but a fault displaces the flux."""
    times_s, is_after = window.times_s[window.rows], window.rows > window.last
    began_s = max(window.times_s[window.before[-1]], window.onset_s - window.lag / window.rate_hz)
    if fault is not None:
        began_s = window.onset_s + fault.pulse.full_s / 2
    since_s = np.maximum(times_s - began_s, 0) * is_after
    apart_s = np.abs(since_s[:, None] - since_s)
    swung, faded = oscillation(swing.rad_s * since_s, swing.spread), np.exp(-since_s / swing.flux_s)
    turning = oscillation(swing.rad_s * apart_s, swing.spread) - np.outer(swung, swung)
    fading = np.exp(-apart_s / swing.flux_s) - np.outer(faded, faded) * (fault is None)
    return turning, fading * np.outer(is_after, is_after)


def _disturbed_sources(
    network: Sensitivity, rotors: Rotors, fault: Fault, angles_rad: Floats, parameters: Parameters
) -> tuple[Complexes, Complexes]:
    """(k, buses): the sigmas of currents from rotors that swing, and from sources that recover slowly."""
    model, swing, sags = network.model, parameters.swing, fault.location.sags
    unsure = np.zeros(len(sags))
    np.maximum.at(unsure, rotors.buses, parameters.errors.inertia * angles_rad)
    machines = model.machine_pu * network.volts
    turned = 1j * machines * np.hypot(swing.rotor * fault.pulse.full_s * sags, unsure)
    flux = machines * swing.flux * fault.pulse.full_s * sags
    others = swing.recovery * (model.infeed_pu + model.load_pu) * network.volts * sags
    return turned[None], np.array([flux, 1j * flux, others, 1j * others])


def _patterns(network: Sensitivity, currents: Complexes, swing: Swing) -> Floats:
    """Of each bus's current alone, of each row's together, and of what fits no such pattern at each channel."""
    patterns = np.vstack([*map(network.largest, currents), currents @ network.at_buses])
    sizes = np.linalg.norm(network.channels.remove_common_angle(patterns), axis=0)
    loose = np.sqrt(proportional_variances(network.channels, sizes, swing.loose, swing.loose / 2))
    return np.vstack([reals(patterns), np.diag(loose)])


def _seen_moving(window: Window, frames: Complexes, kernel: Floats) -> Floats:
    """(k, 2 channels): estimates of the directions of a motion with this kernel, from the frames after the step."""
    first = len(window.before)
    after = reals(frames[first:] - frames[first:].mean(axis=0))
    centred = kernel[first:, first:] - kernel[first:, first:].mean(axis=0)
    variances, courses = np.linalg.eigh(centred - centred.mean(axis=1, keepdims=True))
    count = min(COURSES, len(after) - 1)
    along = courses[:, ::-1][:, :count].T @ after
    beyond_noise = 1 - len(window.white) * window.lag / np.maximum((along**2 / window.white).sum(axis=1), 1e-9)
    return np.asarray(
        along * np.sqrt(beyond_noise.clip(0) / np.maximum(variances[::-1][:count], 1e-9) / max(count, 1))[:, None]
    )


def _holes(window: Window) -> tuple[Floats, Floats]:
    """The directions and the courses of the errors of bridged readings, which grow with the time from a real one."""
    missing, first = np.isnan(window.values[window.rows]), len(window.before)
    directions, courses = [np.zeros((0, len(window.white)))], [np.zeros((0, len(missing)))]
    for side in (slice(first), slice(first, None)):
        rows, speeds = window.rows[side], np.abs(np.diff(window.sides[side], axis=0))
        usual = np.sqrt(window.channels.typical((speeds**2).sum(axis=0)) / max(len(speeds), 1))
        for channel in np.flatnonzero(missing[side].any(axis=0)).tolist():
            course = np.zeros((2, len(missing)))
            course[:, side] = np.abs(rows[:, None] - rows[~missing[side, channel]]).min(axis=1, initial=len(missing))
            sigma = np.sqrt(window.white) + usual[channel] + speeds[:, channel].max(initial=0.0)
            sigma += missing[side, channel].all()  # it then has no say
            directions.append(np.diag(sigma)[2 * channel : 2 * channel + 2])
            courses.append(course)
    return np.vstack(directions), np.vstack(courses)


def _swing_currents(network: Sensitivity, sources: Complexes) -> Floats:
    """(branches,): the sigma of what these independent currents, (k, buses), add to each part of each branch's."""
    model = network.model
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (DRAWS, *sources.shape))
    volts = model.solve((signs * sources).sum(axis=1).T / np.sqrt(DRAWS))
    flows = (model.grid.branches.admittance_pu[:, 0, :, None] * volts[model.grid.branches.ends]).sum(axis=1)
    return np.asarray(row_lengths(flows) / np.sqrt(2))
