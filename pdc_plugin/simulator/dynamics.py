"""The differential equations of machines, inverters and loads, stepped against a factorised network."""

import math
from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.sparse import kernel
from detector.sparse.lu import Factors

DAMPER_S = 0.04  # subtransient time constant
DAMPER_RATIO = 0.4  # (x′ − x″) / x″ of a typical machine
EXCITER_GAIN = 10.0
EXCITER_S = 5.0
DROOP = 0.05
TURBINE_S = 5.0
PROMPT_SHARE = 0.3  # of a turbine's response, the part that does not wait for the reheater
SECONDARY_S = 60.0  # secondary control returns each island to nominal frequency this slowly
WANDER_S = 10.0  # correlation time of a load's wandering
PLL_S = 0.03  # an inverter follows the angle of its voltage within about two cycles
MIN_SPEED = -0.05  # under-frequency protection
MAX_SLIP_RAD = 1.5 * math.pi  # out-of-step protection: past the unstable equilibrium, with a margin


class Machines(NamedTuple):
    """One equivalent machine per generator bus, per unit on its own rating. Arrays are (machines,)."""

    bus: Ints
    island: Ints  # numbered below the count of machines
    online_pu: Floats  # the rating that is connected, on the system base
    admittance: Complexes  # 1 / z″
    damper_ratio: Floats  # (x′ − x″) / x″
    inertia_s: Floats
    damping: Floats
    min_power: Floats
    voltage_setpoint: Floats
    field_setpoint: Floats
    power_setpoint: Floats
    angle_rad: Floats
    slip_rad: Floats  # gained on the island's centre of inertia
    speed: Floats  # less nominal
    field: Floats  # E′
    damper: Complexes  # E″ − E′ in the rotor's frame
    turbine: Floats
    forcing: Floats  # amplitude of a forced oscillation of the mechanical power
    forcing_rad_s: Floats
    forcing_rad: Floats


class Inverters(NamedTuple):
    """One wind or solar plant per bus: a steady current in the frame of its phase-locked loop. Arrays are (plants,)."""

    bus: Ints
    current_pu: Complexes  # with all of it connected, on the system base
    online: Floats  # the share that is connected
    energised: Floats  # 1, or 0 in an island with no machine to follow
    angle_rad: Floats


class Loads(NamedTuple):
    """Admittances of `level` × (1 + `wander`) times their first value. Arrays are (loads,)."""

    bus: Ints
    admittance: Complexes
    level: Floats
    factorised_level: Floats  # what the network matrix holds; the rest is injected as a current
    slope_per_s: Floats
    wander: Floats


@kernel
def integrate(
    machines: Machines,
    inverters: Inverters,
    loads: Loads,
    factors: Factors,
    volts: Complexes,
    step_s: float,
    nominal_rad_s: float,
    kicks: Floats,
    flicker_bus: Ints,
    flicker_pu: Complexes,
    observed: Ints,
    samples: Complexes,
    scratch: Complexes,
    centre: Floats,
) -> int:
    """Takes one semi-implicit Euler step per row of `kicks` (steps, loads), writing `samples` (steps, observed).

        Y V = Σ E″/z″ + Σ I₀ exp(jθ) − Δy V  T_pll θ̇ = Im(V exp(−jθ))
        E″ = (E′ + ψ) exp(jδ)              I = (E″ − V) / z″
        δ̇ = ω₀ ω                           2H ω̇ = P_m − Re(E″ I*) − D (ω − ω_island)
        T″ ψ̇ = −j (x′ − x″) I exp(−jδ) − ψ   T_e Ė′ = K (V_set − |V|) + E′_set − E′

    Δy is the loads' wandering, and `flicker_pu` (steps, flickers) at `flicker_bus`.
    P_m is a droop governor with a reheat lag. Returns the steps taken: fewer if a machine's protection must act.
    `scratch` (buses + machines,) and `centre` (2, machines) are work space.
    """
    m, buses, count = machines, len(volts), len(machines.bus)
    for step in range(len(kicks)):
        for i in range(buses):
            scratch[i] = 0
        for i in range(count):
            centre[0, i] = centre[1, i] = 0
        for i in range(count):
            rotor = scratch[buses + i] = complex(math.cos(m.angle_rad[i]), math.sin(m.angle_rad[i]))
            source = (m.field[i] + m.damper[i]) * rotor
            scratch[factors.row_order[m.bus[i]]] += m.online_pu[i] * m.admittance[i] * source
            weight = m.online_pu[i] * m.inertia_s[i] + 1e-12
            centre[0, m.island[i]] += weight * m.speed[i]
            centre[1, m.island[i]] += weight
        for i in range(len(loads.bus)):
            loads.wander[i] += kicks[step, i] - loads.wander[i] * (step_s / WANDER_S)
            loads.level[i] += loads.slope_per_s[i] * step_s
            excess = max(loads.level[i], 0.0) * (1 + loads.wander[i]) - loads.factorised_level[i]
            scratch[factors.row_order[loads.bus[i]]] -= excess * loads.admittance[i] * volts[loads.bus[i]]
        for i in range(len(flicker_bus)):
            scratch[factors.row_order[flicker_bus[i]]] -= flicker_pu[step, i] * volts[flicker_bus[i]]
        for i in range(len(inverters.bus)):
            frame = complex(math.cos(inverters.angle_rad[i]), math.sin(inverters.angle_rad[i]))
            share = inverters.online[i] * inverters.energised[i]
            scratch[factors.row_order[inverters.bus[i]]] += share * inverters.current_pu[i] * frame

        for i in range(len(factors.values)):
            scratch[factors.targets[i]] -= factors.values[i] * scratch[factors.sources[i]]
        for i in range(buses):
            volts[i] = scratch[factors.column_order[i]] * factors.inverse_pivots[factors.column_order[i]]
        for i in range(len(observed)):
            samples[step, i] = volts[observed[i]]

        for i in range(len(inverters.bus)):
            frame = complex(math.cos(inverters.angle_rad[i]), math.sin(inverters.angle_rad[i]))
            inverters.angle_rad[i] += (volts[inverters.bus[i]] * frame.conjugate()).imag * (step_s / PLL_S)

        protection = False
        for i in range(count):
            terminal = volts[m.bus[i]] * scratch[buses + i].conjugate()
            source = m.field[i] + m.damper[i]
            drop = source - terminal
            electrical = (source * (drop * m.admittance[i]).conjugate()).real
            island_speed = centre[0, m.island[i]] / centre[1, m.island[i]]
            valve = min(max(m.power_setpoint[i] - m.speed[i] / DROOP, m.min_power[i]), 1.0)
            mechanical = PROMPT_SHARE * valve + (1 - PROMPT_SHARE) * m.turbine[i]
            if m.forcing[i] != 0:
                m.forcing_rad[i] += m.forcing_rad_s[i] * step_s
                mechanical += m.forcing[i] * math.sin(m.forcing_rad[i])
            torque = mechanical - electrical - m.damping[i] * (m.speed[i] - island_speed)
            m.slip_rad[i] += nominal_rad_s * (m.speed[i] - island_speed) * step_s
            m.speed[i] += torque * step_s / (2 * m.inertia_s[i])
            m.angle_rad[i] += nominal_rad_s * m.speed[i] * step_s
            m.turbine[i] += (valve - m.turbine[i]) * (step_s / TURBINE_S)
            m.power_setpoint[i] -= island_speed * (step_s / (DROOP * SECONDARY_S))
            m.damper[i] -= (m.damper_ratio[i] * drop + m.damper[i]) * (step_s / DAMPER_S)
            error = m.voltage_setpoint[i] - math.sqrt(terminal.real**2 + terminal.imag**2)
            m.field[i] += (EXCITER_GAIN * error + m.field_setpoint[i] - m.field[i]) * (step_s / EXCITER_S)
            if m.online_pu[i] > 0 and (m.speed[i] < MIN_SPEED or abs(m.slip_rad[i]) > MAX_SLIP_RAD):
                protection = True
        if protection:
            return step + 1
    return len(kicks)


def out_of_bounds(machines: Machines) -> Ints:
    """The connected machines that protection must trip."""
    lost = (machines.speed < MIN_SPEED) | (np.abs(machines.slip_rad) > MAX_SLIP_RAD)
    return np.flatnonzero(lost & (machines.online_pu > 0))
