from dataclasses import replace
from html.parser import HTMLParser

from detector.events import Candidate
from pdc_plugin.report.page import write_page
from tests.pdc_plugin.events import notice, outage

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
    reports = [raised, outage(2, "cleared", message="It is back.")]
    page = Page(write_page(tmp_path, "alarm", reports, [notice(0, message="A jump.")], None))
    assert " | ".join(page.texts[1:]) == (
        "line_outage-1 | Line 17-27 opened. | Onset 2026-01-01T00:00:01.000000Z. Event line_outage-1, cleared. | "
        "Time line | from the onset | report | message | -0.900 s | disturbance raised | A jump. | "
        "+0.100 s | line_outage raised | Line 17-27 opened. | +1.100 s | line_outage cleared | It is back. | "
        "Candidates | line | probability | flow, MW | 17-27 | 98.0% | 24 | 26-27 | 2.0% | "
        "Statistics | method | peak | threshold | step | 12,345.7 | 40.0"
    )


def test_text_from_a_device_or_a_file_stays_text(tmp_path):
    candidate = Candidate(1, 2, probability=1.0, from_name=MARKUP, to_name="B")
    event = outage(message=f"{MARKUP}\x1b\u202e", candidates=(candidate,), statistics=((MARKUP, 2.0, 1.0),))
    page = Page(write_page(tmp_path, "alarm", [replace(event, id=MARKUP, recording=MARKUP)], [], None))
    assert "script" not in page.tags
    assert "".join(page.texts).count(MARKUP) == 7
    assert rf"{MARKUP}\x1b\u202e" in page.texts
