"""In Debian's headless Chromium."""

import json
import re
import subprocess
from contextlib import contextmanager
from dataclasses import replace

from playwright.sync_api import expect

from pdc_plugin.recordings import write_recording
from tests.pdc_plugin.rig import TRIP, demo_site, program, serving, simulated, source, started
from tests.pdc_plugin.web.browser import HOSTILE


@contextmanager
def serving_page(*arguments):
    with started(*arguments, "--web", "--web-port", 0, stderr=subprocess.PIPE) as process:
        yield process, next(json.loads(line)["url"] for line in process.stderr if "live page" in line)


def hostile_site(folder, more=""):
    batch = simulated(TRIP, "zeros 13 at=6")
    stations = tuple(
        replace(each, name=HOSTILE) if each.name == "BUS 13" else each for each in batch.configuration.stations
    )
    site = demo_site(folder, more)
    (folder / "mapping.csv").write_text((folder / "mapping.csv").read_text().replace("BUS 13", HOSTILE))
    return site, replace(batch, configuration=replace(batch.configuration, stations=stations))


def test_a_visitor_trips_a_line_sees_it_named_and_then_sees_the_connection_lost(page):
    with serving_page("demo") as (process, url):
        page.goto(url)
        expect(page.locator("#condition")).to_contain_text("Watching")
        expect(page.locator("#diagram .blind").first).to_be_attached()
        page.locator('[data-line="14-15"]').click(force=True)
        expect(page.locator("#events .line_outage .message")).to_contain_text("Line 14-15 opened")
        expect(page.locator("#diagram .tag")).to_have_text("✕ 14-15")
        page.locator("#phases").select_option("BCG")
        page.locator("#position").fill("100")
        page.locator('[data-line="2-3"]').click(force=True)
        expect(page.locator("#hint")).to_contain_text("between the two ends")
        page.locator("#position").fill("40")
        page.locator('[data-line="2-3"]').click(force=True)
        expect(page.locator("#events")).to_contain_text("Line 2-3 opened after a")
        for fault in ({"phases": "AX", "position": 0.5}, {"phases": 1, "position": 0.5}, {"phases": "AG"}):
            assert page.request.post(f"{url}api/switch", data={"branch": 1, **fault}).status == 400
        assert (
            page.request.post(f"{url}api/switch", data='{"branch": 1}', headers={"Content-Type": "text/plain"}).status
            == 400
        )
        assert page.request.get(f"{url}api/state", headers={"Host": "evil.example"}).status == 403
        process.kill()
        expect(page.locator("#condition")).to_contain_text("Connection to the monitor lost")
        expect(page.locator("body")).to_have_class("lost stale")


def test_a_live_page_is_read_only_keeps_names_as_text_and_shows_stale_data(page, tmp_path):
    with (
        serving([hostile_site(tmp_path)[1]], speed=4) as device,
        serving_page("run", "-c", hostile_site(tmp_path, source(device))[0]) as (_, url),
    ):
        page.goto(url)
        for place in ("#pmus", "#events", "#angles .u-legend"):
            expect(page.locator(place)).to_contain_text(HOSTILE)
        expect(page.locator("#condition")).to_contain_text("No data")
        expect(page.locator("body")).to_have_class("stale")
        assert page.evaluate("window.hacked") is None and page.locator("img").count() == 0
        assert page.request.post(f"{url}api/switch", data={"branch": 1}).status == 404
        expect(page.locator("#strike")).to_be_hidden()


def test_a_report_stands_alone_and_keeps_names_as_text(page, tmp_path):
    site, batch = hostile_site(tmp_path)
    write_recording(recording := tmp_path / "<b>.c37", [batch])
    program("analyze", "-c", site, recording, "--report", tmp_path / "pages")
    (path,) = (tmp_path / "pages").iterdir()
    page.goto(path.as_uri())
    expect(page.locator("h1")).to_contain_text("Line 4-14 opened")
    expect(page.locator("#summary")).to_contain_text("<b>.c37")
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
    expect(page.locator("#why")).to_contain_text(re.compile(r"Opening 4-14 accounts for (99\.\d|100\.0)%"))
    assert page.pdf(prefer_css_page_size=True).count(b"/Type /Page\n") == 2
