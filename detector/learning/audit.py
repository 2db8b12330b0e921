"""The gross errors that need a person's attention: a channel's ratio or angle, or a branch's reactance."""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Literal

from detector.events import BranchName
from detector.grid.corrections import LEAST_IMPEDANCE, Quantity
from detector.learning.basis import Basis
from detector.learning.learned import Estimate, Learned
from detector.learning.subjects import Key

REPORTED = 0.8  # the probability from which an error is worth a visit to the substation
BEYOND_USUAL = 3.0  # sigmas of its accuracy class, or of a model's data. A smaller error is no fault
FindingKind = Literal["ratio", "angle", "impedance"]
_KINDS: dict[str, FindingKind] = {Quantity.RATIO: "ratio", Quantity.ANGLE: "angle", Quantity.REACTANCE: "impedance"}


@dataclass(frozen=True)
class Suspect:
    kind: FindingKind
    probability: float
    channel: str | None = None  # the sensor's name, for a ratio or an angle
    branch: BranchName | None = None  # for an impedance

    @property
    def key(self) -> tuple[FindingKind, str | None, BranchName | None]:
        """The same in any state, however sure that is of it."""
        return self.kind, self.channel, self.branch


@dataclass(frozen=True)
class Finding:
    """`value` is the reading over the truth, the degrees by which it leads, or the reactance over the model's."""

    suspect: Suspect
    value: float
    sigma: float
    rivals: tuple[Suspect, ...] = ()  # that would explain the readings instead, the likeliest first


def findings(learned: Learned, basis: Basis) -> list[Finding]:
    """Of the equipment that the basis's model has, the surest first."""
    estimates = basis.catalogue.rekeyed(learned.estimates)
    found: dict[tuple[FindingKind, object], Finding] = {}
    for key, estimate in sorted(estimates.items(), key=lambda each: -each[1].gross):
        others = [_suspect(rival, share, basis) for rival, share in estimate.rivals]
        rivals = tuple(filter(None, others))
        own = estimate.gross - sum(share for _, share in estimate.rivals)
        suspect = _suspect(key, own, basis) if estimate.gross else None
        if suspect is None or own + sum(each.probability for each in rivals) < REPORTED:
            continue
        for kind, value, sigma, error in _sizes(key, estimates):
            if abs(error) > BEYOND_USUAL * basis.priors.of(key).sigma:
                found.setdefault((kind, key.subject), Finding(replace(suspect, kind=kind), value, sigma, rivals))
    return list(found.values())


def _suspect(key: Key, probability: float, basis: Basis) -> Suspect | None:
    kind, at = _KINDS.get(key.quantity), basis.catalogue.find(key.subject)
    if kind is None or at is None:
        return None
    if kind == "impedance":
        return Suspect(kind, probability, branch=basis.catalogue.grid.branch_name(at))
    return Suspect(kind, probability, channel=basis.catalogue.channels.names[at])


def _sizes(key: Key, estimates: dict[Key, Estimate]) -> list[tuple[FindingKind, float, float, float]]:
    """Each kind with its value, that value's sigma, and the error as a share.

    A channel's ratio and angle are the two parts of one factor, so a reversed polarity is an angle.
    """
    if key.quantity == Quantity.REACTANCE:
        value, sigma = estimates[key][:2]
        return [("impedance", 1 + value, sigma, value)] if 1 + value > LEAST_IMPEDANCE else []
    real, imaginary = (
        estimates.get(Key(each, key.subject), Estimate(0.0, 0.0)) for each in (Quantity.RATIO, Quantity.ANGLE)
    )
    size, angle_rad = cmath.polar(complex(1 + real.value, imaginary.value) or 1e-9)
    along = math.hypot(real.sigma * math.cos(angle_rad), imaginary.sigma * math.sin(angle_rad)) / size
    across = math.hypot(real.sigma * math.sin(angle_rad), imaginary.sigma * math.cos(angle_rad)) / size
    both: list[tuple[FindingKind, float, float, float]] = [
        ("ratio", 1 / size, along / size, math.log(size)),
        ("angle", -math.degrees(angle_rad), math.degrees(across), angle_rad),
    ]
    # A gross error in one part leaves the other as uncertain as its share of the whole.
    return [each for each, sigma in zip(both, (along, across), strict=True) if abs(each[3]) > BEYOND_USUAL * sigma]
