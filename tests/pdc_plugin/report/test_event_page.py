from dataclasses import replace
from html.parser import HTMLParser

import pytest

from detector.events import Action, Candidate, utc
from pdc_plugin.report.neighbourhood import neighbourhood
from pdc_plugin.report.page import write_page
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model
from tests.pdc_plugin.events import equipment, fault, notice, outage
from tests.pdc_plugin.rig import equipment_site

MARKUP = '<script>alert("x")</script> &amp; {{ 7 * 7 }}'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.texts += [" ".join(data.split())] if data.strip() else []


def test_a_page_lists_the_reports_in_order_and_the_candidates(tmp_path):
    raised = outage(1, statistics=(("step", 12345.67, 40.0),))
    reports = [raised, replace(raised, state="cleared", frame_time=outage(2).frame_time, message="It is back.")]
    page = Page(write_page(tmp_path, "alarm", reports, [notice(0, message="A jump.")], None))
    assert " | ".join(page.texts[1:]) == (
        "line_outage-1 | Line 17-27 opened, carrying about 24 MW. | "
        "Onset 2026-01-01 00:00:01.000 UTC. Ended 2026-01-01 00:00:02.100 UTC. Event line_outage-1. | Why this line | "
        "The step itself was not seen. The standing measurements fit the grid best with 17-27 open (98%). | "
        "Candidates | equipment | kV | probability | flow, MW | 17-27 | 98.0% | 24 | 26-27 | 2.0% | "
        "Time line | from the onset | report | message | -0.900 s | disturbance raised | A jump. | "
        "+0.100 s | line outage raised | Line 17-27 opened. | +1.100 s | line outage cleared | It is back. | "
        "Statistics, each over its threshold | method | until the decision | step | 310"
    )


@pytest.mark.parametrize(
    ("name", "words"),
    [("wrong", "Marked wrong: it was not line 17-27."), ("clear", "does not mean that the line closed")],
)
def test_a_page_opens_with_the_operators_word(tmp_path, name, words):
    reports = [outage(), outage(0, "cleared", action=Action(name, "A", utc(0)))]
    assert words in " ".join(Page(write_page(tmp_path, "alarm", reports, [], None)).texts[:4])


@pytest.mark.parametrize(
    ("line", "fields", "roles", "cut_off"),
    [
        ("ALDER-CEDAR", {}, ["named"] * 3, {"40", "48"}),
        ("ALDER-CEDAR", {"open_at": (4,)}, ["live"] * 3, set()),
        ("AUTO 1", {}, ["named"] * 3, {"45"}),
        ("bus 21", {}, ["named"] * 3, {"21", "46"}),
        ("bus 21", {"restored": ("16-21",)}, ["live", "named", "named"], {"46"}),
    ],
)
def test_a_sketch_has_every_branch_and_the_buses_that_are_cut_off(tmp_path, line, fields, roles, cut_off):
    model = load_model(load_site(equipment_site(tmp_path)))
    sketch = neighbourhood(model, outage(candidates=(equipment(line, **fields),)))
    assert [role for *_, role in sketch.branches if role != "closed"] == roles
    assert {sketch.labels[bus][0] for bus in sketch.cut_off} == cut_off


def test_a_page_says_what_a_bus_took_with_it(tmp_path):
    event = outage(candidates=(equipment("bus 21", lost_mw=120.2, lost_at=("MILL",)),))
    sketch = neighbourhood(load_model(load_site(equipment_site(tmp_path))), event)
    page = Page(write_page(tmp_path, "alarm", [event], [], None, sketch))
    assert {"Why this bus", "120 MW of load lost at MILL"} <= set(page.texts) and "img" in page.tags
    assert "The branches of bus 21: 16-21; 21-22; 21-46." in page.texts


def test_a_page_has_the_fault_in_its_place_on_a_line_that_is_still_live(tmp_path):
    tapped = equipment("ALDER-CEDAR", faulted=0.9)
    event = outage(candidates=(tapped,), open_phases="B", fault=fault(from_bus=40, to_bus=4, fraction=0.25))
    sketch = neighbourhood(load_model(load_site(equipment_site(tmp_path))), event)
    places = {number: place for (number, _), place in zip(sketch.labels, sketch.places, strict=True)}
    assert sketch.fault.place == pytest.approx(0.75 * places["40"] + 0.25 * places["4"])
    assert {role for *_, role in sketch.branches} == {"live", "closed"} and not sketch.cut_off
    texts = Page(write_page(tmp_path, "alarm", [event], [], None, sketch)).texts
    assert {"It has phase B open, still live on A and C.", "failed at 1.12 s", "from the fault alone"} <= set(texts)


def test_text_from_a_device_or_a_file_stays_text(tmp_path):
    candidate = Candidate(1, 2, probability=1.0, from_name=MARKUP, to_name="B")
    event = outage(message=f"{MARKUP}\x1b\u202e", candidates=(candidate,), statistics=((MARKUP, 2.0, 1.0),))
    page = Page(write_page(tmp_path, "alarm", [replace(event, id=MARKUP, recording=MARKUP)], [], None))
    assert "script" not in page.tags
    assert "".join(page.texts).count(MARKUP) == 8
    assert rf"{MARKUP}\x1b\u202e" in page.texts
