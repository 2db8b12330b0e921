"""The audit's findings in words, as JSON, and on their page."""

import html
import json
import math
import re

import pytest

from detector.grid.corrections import Quantity
from detector.learning.audit import Finding, Suspect
from detector.learning.learned import NOTHING_LEARNED, Estimate, Learned
from detector.learning.subjects import EVERY
from pdc_plugin.report.audit import audit_page, finding_json, finding_remedy, finding_sentence
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model
from tests.pdc_plugin.rig import demo_site

MAPPING = """station,channel,bus,to_bus
B16,V1,16,
<b>&,VA|VB|VC,7,
B3,V1,3,
B3,V2,3,
B16,I17_1,16,17
"""
CURRENT, HOSTILE = "B16 I17_1", "<b>&"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    site = demo_site(folder := tmp_path_factory.mktemp("audit"))
    (folder / "mapping.csv").write_text(MAPPING)
    return load_model(load_site(site))


def line(model):
    return model.grid.branch_name(model.grid.find_branch(16, 21))


@pytest.mark.parametrize(
    ("kind", "channel", "value", "sigma", "words"),
    [
        ("ratio", CURRENT, 2.003, 0.021, "B16's current to bus 17 reads 2.00 ± 0.02 times too high"),
        ("ratio", CURRENT, 0.5, 0.005, "B16's current to bus 17 reads 2.00 ± 0.02 times too low"),
        ("ratio", "B16", 0.96, 0.00096, "B16's voltage reads 4.0 ± 0.1% too low"),
        ("ratio", CURRENT, 0.58, 0.01, "times too low: that is a factor of √3"),
        ("angle", "B3 V2", -1.02, 0.1, "B3's voltage (V2) lags by 1.0 ± 0.1°"),
        ("angle", CURRENT, -179.0, 1.0, "lags by 179 ± 1°: its polarity is reversed"),
        ("angle", CURRENT, 121.0, 1.0, "leads by 121 ± 1°: its phases are labelled one place round"),
        ("angle", CURRENT, 30.0, 1.0, "leads by 30 ± 1°: that is the turn of a delta connection"),
    ],
)
def test_a_channels_error_is_said_as_an_engineer_would(model, kind, channel, value, sigma, words):
    assert finding_sentence(Finding(Suspect(kind, 1.0, channel), value, sigma), model).endswith(words)


def test_the_json_names_a_channel_as_the_mapping_does(model):
    found = finding_json(Finding(Suspect("angle", 0.99, HOSTILE), 1.0, 0.1), model)
    assert json.loads(json.dumps(found)) == found
    named = {name: found[name] for name in ("type", "kind", "station", "channel", "value", "rivals")}
    assert list(named.values()) == ["finding", "angle", HOSTILE, "VA|VB|VC", 1.0, []]


def test_where_the_data_cannot_tell_it_says_so_and_gives_the_rivals(model):
    finding = Finding(Suspect("impedance", 0.6, branch=line(model)), 1.3, 0.03, (Suspect("ratio", 0.4, CURRENT),))
    found = finding_json(finding, model)
    assert found["message"] == (
        f"{line(model).label}'s reactance is 30 ± 3% over the model's. "
        "The data cannot tell this (60%) from an error in the ratio of B16's current to bus 17 (40%)"
    )
    assert (found["from_bus"], found["to_bus"], found["circuit"], found["probability"]) == (16, 21, "1", 0.6)
    assert [(each["channel"], each["probability"]) for each in found["rivals"]] == [("I17_1", 0.4)]
    assert "check the others" in finding_remedy(finding)


def test_the_page_has_the_findings_and_all_that_was_learned(model):
    catalogue, bus = model.detector.basis.catalogue, model.grid.bus_positions
    key, branch = catalogue.key, model.grid.find_branch(16, 21)
    estimates = {
        key(Quantity.RATIO, 1): Estimate(1 / 0.96 - 1, 0.002, gross=1.0),
        key(Quantity.REACTANCE, branch): Estimate(0.02, 0.01),
        key(Quantity.PLANT, EVERY): Estimate(-0.1, 0.02),
        key(Quantity.PLANT, bus[30]): Estimate(-1.7, 0.1, gross=1.0),
        key(Quantity.INERTIA, bus[30]): Estimate(math.log(2), 0.05),
        key(Quantity.LOAD, bus[4]): Estimate(0.3, 0.1),
        key(Quantity.DELAY, 0): Estimate(0.012, 0.002),
    }
    evidence = {key(Quantity.SLOW_FILTER, 0): 4.0, key(Quantity.NO_BREAKERS, bus[21]): -4.0}
    page = audit_page(Learned(1.8e9, 3, estimates, evidence | {catalogue.line_side(0, branch): 8.0}), model)
    assert "<b>&'" not in page and "<b>&<" not in page and "<script" not in page
    assert f"{HOSTILE}'s voltage reads 4.0 ± 0.2% too low." in html.unescape(page)
    rows = [html.unescape("; ".join(re.findall("<td>(.*?)</td>", row))) for row in re.findall("<tr>.*", page)]
    for words in (
        f"{HOSTILE}'s voltage; VA|VB|VC; -4.0 ± 0.2; not checked",
        "B16's current to bus 17; I17_1; not checked; not checked",
        f"{line(model).label}; +2 ± 1; ",
        "0.05 ± 0.03; 2.0 ± 0.1; it behaves as if it were off, or an inverter",
        "; 1.3 ± 0.1; ",
        "; +12 ± 2",
        "B16; class M, or slower",
        f"B16's voltage; {line(model).label}; this line's side",
        "; breakers (9",
    ):
        assert any(words in row for row in rows), words


def test_a_page_of_nothing_learned_does_not_pass_for_a_clean_one(model):
    assert "nothing has been checked" in audit_page(NOTHING_LEARNED, model)
