"""The audit's findings in an engineer's words, as JSON, and as a page with all that has been learned."""

import math
from typing import Any, NamedTuple

from detector.events import utc
from detector.learning.audit import Finding, Suspect, findings
from detector.learning.learned import Learned
from detector.sensors import CurrentSensor
from pdc_plugin.mapping.entries import AnyEntry
from pdc_plugin.report.learned_tables import LearnedTables
from pdc_plugin.report.measures import channel_words, with_sigma
from pdc_plugin.site.model import SiteModel

AS_FACTOR = 1.4  # a ratio's error is given in per cent below this, and as so many times from here on
ROOT_THREE_SHARE = 0.04  # a ratio this near √3 is taken for it
WIRING_DEG = 20.0  # an offset this near a multiple of 60° is taken for one
DELTA_DEG = 5.0  # and one this near 30° may come from a delta connection


class Diagnosis(NamedTuple):
    cause: str  # empty where the size of the error points to none
    remedy: str


_MISWIRED = {
    60: Diagnosis("its polarity is reversed and its phases are labelled one place round", "correct both"),
    120: Diagnosis(
        "its phases are labelled one place round", "correct the phase rotation or the reference phase in the PMU"
    ),
    180: Diagnosis("its polarity is reversed", "correct the instrument transformer's wiring, or the PMU's setting"),
}
_DELTA = Diagnosis(
    "that is the turn of a delta connection",
    "check whether it is taken between phases, or across a delta-wye transformer from its bus",
)
_ROOT_THREE = Diagnosis(
    "that is a factor of √3", "check the PMU's scaling for line-to-line against line-to-neutral, or delta against wye"
)
_OTHERWISE = {
    "ratio": Diagnosis("", "compare the ratio that is set in the PMU with the instrument transformer's tap"),
    "angle": Diagnosis("", "check the PMU's clock and phase compensation, and the instrument transformer's burden"),
    "impedance": Diagnosis("", "check the model's data for it: length, conductor, per-unit base, series compensation"),
}


def finding_json(finding: Finding, model: SiteModel) -> dict[str, Any]:
    """`value` is the reading over the truth, the degrees by which it leads, or the reactance over the model's."""
    return {
        "type": "finding",
        **_suspect_json(finding.suspect, model),
        "value": round(finding.value, 5),
        "sigma": round(finding.sigma, 5),
        "message": finding_sentence(finding, model),
        "remedy": finding_remedy(finding),
        "rivals": [_suspect_json(each, model) for each in finding.rivals],
    }


def finding_sentence(finding: Finding, model: SiteModel) -> str:
    """`B16's current to bus 17 reads 2.00 ± 0.02 times too high`, with what else could be at fault. No full stop."""
    sentence = f"{_subject(finding.suspect, model)} {_error(finding)}"
    if cause := _diagnosis(finding).cause:
        sentence += f": {cause}"
    if not finding.rivals:
        return sentence
    rivals = " or ".join(f"{_quantity(each, model)} ({each.probability:.0%})" for each in finding.rivals)
    return f"{sentence}. The data cannot tell this ({finding.suspect.probability:.0%}) from an error in {rivals}"


def finding_remedy(finding: Finding) -> str:
    remedy = _diagnosis(finding).remedy
    return f"{remedy}; if that is right, check the others in turn" if finding.rivals else remedy


def audit_page(learned: Learned, model: SiteModel) -> str:
    """It stands alone, and runs no script."""
    from pdc_plugin.report.templating import TEMPLATES  # Jinja is slow to import

    found = findings(learned, model.detector.basis)
    return TEMPLATES.get_template("audit.html").render(
        time=f"{utc(learned.time_s):%Y-%m-%d %H:%M:%S}" if learned.time_s else None,
        events=learned.events,
        case=model.case and model.case.name,
        findings=[(finding_sentence(each, model), finding_remedy(each)) for each in found],
        tables=LearnedTables(learned, model).all(),
    )


def miswiring(lead_deg: float) -> Diagnosis | None:
    """What turns a phasor by about so much."""
    turn_deg = 60 * round(abs(lead_deg) / 60)
    if turn_deg and abs(abs(lead_deg) - turn_deg) < WIRING_DEG:
        return _MISWIRED[turn_deg]
    return None


def entry_of(suspect: Suspect, model: SiteModel) -> AnyEntry:
    """The mapping's row for a ratio or an angle."""
    return next(entry for entry in model.mapping.entries if entry.sensor.name == suspect.channel)


def _suspect_json(suspect: Suspect, model: SiteModel) -> dict[str, Any]:
    if (branch := suspect.branch) is not None:
        where = {"from_bus": branch.from_bus, "to_bus": branch.to_bus, "circuit": branch.circuit}
        if branch.third_bus is not None:
            where["third_bus"] = branch.third_bus
    else:
        entry = entry_of(suspect, model)
        where = {"station": entry.station, "channel": entry.cell, "bus": entry.sensor.bus}
        if isinstance(entry.sensor, CurrentSensor):
            where |= {"to_bus": entry.sensor.to_bus, "circuit": entry.sensor.circuit or "1"}
    return {"kind": suspect.kind, **where, "probability": round(suspect.probability, 3)}


def _subject(suspect: Suspect, model: SiteModel) -> str:
    if suspect.branch is not None:
        return f"{suspect.branch.label}'s reactance"
    return channel_words(entry_of(suspect, model), model.mapping)


def _quantity(suspect: Suspect, model: SiteModel) -> str:
    subject = _subject(suspect, model)
    return subject if suspect.kind == "impedance" else f"the {suspect.kind} of {subject}"


def _error(finding: Finding) -> str:
    kind, value, sigma = finding.suspect.kind, finding.value, finding.sigma
    if kind == "angle":
        return f"{'leads' if value > 0 else 'lags'} by {with_sigma(abs(value), sigma)}°"
    per_cent = f"{with_sigma(100 * abs(value - 1), 100 * sigma)}%"
    if kind == "impedance":
        return f"is {per_cent} {'over' if value > 1 else 'under'} the model's"
    if value >= AS_FACTOR:
        return f"reads {with_sigma(value, sigma)} times too high"
    if value <= 1 / AS_FACTOR:
        return f"reads {with_sigma(1 / value, sigma / value**2)} times too low"
    return f"reads {per_cent} too {'high' if value > 1 else 'low'}"


def _diagnosis(finding: Finding) -> Diagnosis:
    kind, value = finding.suspect.kind, finding.value
    if kind == "angle" and (miswired := miswiring(value)):
        return miswired
    if kind == "angle" and abs(abs(value) - 30) < DELTA_DEG:
        return _DELTA
    if kind == "ratio" and abs(max(value, 1 / value) / math.sqrt(3) - 1) < ROOT_THREE_SHARE:
        return _ROOT_THREE
    return _OTHERWISE[kind]
