"""An operator's shift, in Chromium."""

from contextlib import closing

import numpy as np
from playwright.sync_api import expect

from detector.grid import load_grid
from harness.sites import write_site
from pdc_plugin.journal.store import Journal
from tests.pdc_plugin.events import notice
from tests.pdc_plugin.rig import TRIP, demo_site, simulated
from tests.pdc_plugin.web.browser import HOSTILE, TOKEN


def press(place, name):
    place.get_by_role("button", name=name, exact=True).click()


def test_a_cleared_outage_says_what_happened_also_after_500_notices_and_a_restart(page, console, tmp_path):
    said = (
        "Line 4-14 opened after a fault, carrying about 26",
        "Opened 2026-01-01 00:00:05 Closed 00:00:12, after 7.",
        "Fault yes Carried 26",
        "MW Probability 100%",
    )
    with console() as (_, give, url):
        give(simulated("trip 4-14 at=5 fault=0.07", "close 4-14 at=12.2", seconds=15))
        page.goto(url)
        for words in said:
            expect(page.locator("#history article")).to_contain_text(words)
        expect(page.locator("#events")).to_have_text("Nothing is open.")
    with closing(Journal(tmp_path / "journal.sqlite")) as journal:
        flaps = [
            notice(at, state, "data_quality", pmus=("BUS 7",)) for at in range(60) for state in ("raised", "cleared")
        ]
        journal.append([*(notice(at, message=f"Notice {at}.") for at in range(20, 520)), *flaps])
    with console() as (_, _, url):
        page.goto(url)
        for words in said:
            expect(page.locator("#history article")).to_contain_text(words)
        page.select_option("#filters [name=type]", "")
        expect(page.locator("#history article").first).to_contain_text("Times 60")
        press(page, "Older")
        expect(page.locator("#history .message").first).to_have_text("Notice 495.")
        page.fill("#filters [name=text]", "4-14")
        with page.context.expect_page() as opened:
            page.locator("#history .line_outage").get_by_role("link", name="Evidence").click()
        expect(opened.value.locator("#summary")).to_contain_text("Closed 2026-01-01 00:00:12")
        expect(opened.value.locator("img")).to_have_count(3)


def test_an_operator_signs_in_acknowledges_notes_and_marks_wrong(page, console):
    with console() as (monitor, give, url):
        give(simulated(TRIP))
        page.goto(url)
        card, dialog = page.locator("#events .line_outage"), page.locator("dialog")
        press(card, "Acknowledge")
        for token in ("not the token at all", TOKEN):
            assert monitor.status().detector.alarms[0].acknowledged_by is None
            dialog.get_by_label("Token").fill(token)
            press(dialog, "Sign in")
            if token != TOKEN:
                expect(dialog).to_contain_text("That is no operator's token.")
        expect(card).to_contain_text("day shift acknowledged")
        expect(page.locator("#condition")).to_contain_text("1 line open, known")
        press(card, "Note")
        dialog.get_by_label("Note").fill(HOSTILE)
        press(dialog, "Add")
        for place in ("#events", "#history"):
            expect(page.locator(f"{place} q")).to_have_text(HOSTILE)
        assert page.evaluate("window.hacked") is None and page.locator("img").count() == 0
        press(card, "Wrong")
        for line in ("4-39", "13-14"):
            dialog.get_by_label("The line that did open").fill(line)
            press(dialog, "Mark as wrong")
            if line == "4-39":
                expect(dialog).to_contain_text("no branch between buses 4 and 39")
        expect(page.locator("#diagram .tag")).to_have_text("✕ 13-14")
        expect(page.locator("#history")).to_contain_text("4-14 was wrong")
        page.goto(f"{url}?wall")
        expect(page.locator("#events .message")).to_have_text("Line 13-14")


def test_without_a_token_there_is_nothing_to_press_and_a_line_found_open_is_shown(page, console):
    with console(writable=False) as (_, give, url):
        give(simulated("trip 15-16 at=1", seconds=50)[30 * 12 :])
        page.goto(url)
        expect(page.locator("#diagram .tag.found")).to_have_text("✕ 15-16")
        expect(page.locator("#events .found button")).to_have_text(["Show"])
        expect(page.locator("#operator")).to_be_hidden()


def test_the_page_starts_on_the_own_area_with_buses_where_their_coordinates_say(page, console, tmp_path):
    (tmp_path / "places.csv").write_text(
        "bus,lat,lon\n" + "".join(f"{bus},{40 + bus / 10},{bus % 5 - 72}\n" for bus in range(1, 30))
    )
    with console(site=demo_site, more='areas = 3\ncoordinates = "places.csv"\n') as (_, give, url):
        give(simulated(TRIP))
        page.goto(url)
        expect(page.locator("#events")).to_have_text("1 more outside area 3.")
        page.get_by_label("Only area 3").uncheck()
        expect(page.locator("#condition")).to_contain_text("1 line open")
        buses = page.request.get(f"{url}api/grid").json()["buses"]
    assert (np.diff([bus["y"] for bus in buses[:29]]) < 0).all() and len({(bus["x"], bus["y"]) for bus in buses}) == 39


def test_a_bus_is_found_among_2383_by_keyboard_and_fingers_zoom(page, console, test_data):
    model = test_data / "trials/grids/polish2383.m"
    buses = load_grid(model).buses.number[::80].tolist()
    with console(site=lambda folder, more: write_site(folder, model, buses, more)) as (_, _, url):
        page.goto(url)
        expect(page.locator("#levels")).to_contain_text("400 kV220 kV110 kV")
        before = page.locator("#diagram .words text").count()
        for key in ("/", *"1905", "Enter"):
            page.keyboard.press(key)
        expect(page.locator("#hint")).to_contain_text("Bus 1905, 110 kV")
        expect(page.locator("#diagram .sought")).to_be_in_viewport()
        assert before < 100

        def view():
            return np.array(page.locator("#diagram").get_attribute("viewBox").split(), float)

        found = view()
        page.keyboard.press("ArrowRight")
        assert view()[0] > found[0]
        touch = page.context.new_cdp_session(page)
        for kind, apart in (("touchStart", 20), ("touchMove", 50), ("touchMove", 100), ("touchEnd", None)):
            fingers = [{"x": 400 + way * apart, "y": 300, "id": way + 1} for way in (-1, 1)] if apart else []
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        page.wait_for_function(f"() => document.getElementById('diagram').viewBox.baseVal.width < {found[2] / 2}")
        page.keyboard.press("0")
        assert view()[2] > 3 * found[2]
