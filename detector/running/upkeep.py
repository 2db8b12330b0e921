"""What need not be done on every frame: the periodic checks, and the work on the standing readings."""

from detector.measurements.channels import FEWEST_CHANNELS
from detector.running.handover import announce
from detector.running.parts import Parts
from detector.step.sequencer import State


def after_frame(parts: Parts, deciding: bool) -> None:
    if not parts.network.pending:
        parts.health.watch_clocks()
    if due := not parts.network.pending and parts.health.due():
        _tick(parts, deciding)
    has_work = due or parts.tracker.searching or parts.catch_up.working
    if has_work and parts.stepping and not (parts.network.pending or parts.step_pending):
        _follow_standing_readings(parts)


def _tick(parts: Parts, deciding: bool) -> None:
    announce(parts)
    parts.disturbances.tick(deciding)
    parts.catch_up.watch_radials()
    if not parts.step_pending:
        parts.poles.tick()
        if parts.sightings is not None:
            parts.sightings.tick()
    if not deciding:
        parts.breakers.tick(measuring=parts.stepping and parts.health.blind != "too_few_pmus")
    parts.alarms.tick(deciding)
    parts.follow_switching()
    if not deciding:
        _check_sight(parts)


def _check_sight(parts: Parts) -> None:
    """Of the sensors, and of whether an outage could be named."""
    health = parts.health
    health.check(parts.pickup.trigger.noise)
    ready = parts.pickup.trigger.ready if parts.crossings is None or parts.stepping else parts.crossings.chart.ready
    if health.cut_off.any() and parts.disturbances.event is None and not health.clocks.in_doubt:
        parts.tracker.watch_islands()
    parts.oscillations.check(health.usable)
    too_few = health.healthy_count < 2
    if parts.stepping:
        too_few = not health.healthy_count or health.healthy_count + health.healthy_currents < FEWEST_CHANNELS
    mismatch = "model_mismatch" if parts.tracker.mismatch else None
    health.set_blind("too_few_pmus" if too_few else mismatch if ready else "warming_up")
    if too_few or not ready:
        parts.catch_up.blind(parts.time_s - parts.parameters.watching.missing_s, parts.time_s, gap=too_few)


def _follow_standing_readings(parts: Parts) -> None:
    """A comparison of the readings before and after comes first, and then the tracker's search."""
    catch_up = parts.catch_up
    tracker = parts.tracker
    awaited = catch_up.may_raise
    seeing = parts.health.blind in (None, "model_mismatch")
    ready = seeing or (catch_up.reference is None and catch_up.unseen is None)
    if ready and not tracker.searching and not parts.health.clocks.in_doubt:
        catch_up.work(parts.health.usable)
    if (awaited and not catch_up.may_raise) or parts.network.pending:
        tracker.search_soon()
    elif not (catch_up.working or catch_up.alarms_in_doubt or (awaited and tracker.assuming)):
        warming = parts.step_test.state is State.WARMING
        tracker.work(parts.health.usable, not awaited, warming)
