"""The reclosures in a fault's record."""

from dataclasses import replace

from detector.events import FaultRecord, Shot

SAME_SHOT_S = 0.2  # shorter than any dead time, so reclosures that are closer are one shot's two ends


def with_shot(fault: FaultRecord, since_cleared_s: float, held: bool | None) -> FaultRecord:
    after_s = round(since_cleared_s + fault.duration_s, 3)
    if fault.shots and after_s - fault.shots[-1].after_s <= SAME_SHOT_S:
        return fault
    return replace(fault, shots=(*fault.shots, Shot(after_s, held)))


def is_on_trial(fault: FaultRecord) -> bool:
    return bool(fault.shots) and fault.shots[-1].held is None


def with_verdict(fault: FaultRecord, held: bool) -> FaultRecord:
    """On the shot that is on trial."""
    return replace(fault, shots=(*fault.shots[:-1], replace(fault.shots[-1], held=held)))
