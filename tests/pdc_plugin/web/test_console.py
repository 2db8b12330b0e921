"""An operator's shift, in Chromium."""

from contextlib import closing

import numpy as np
from playwright.sync_api import expect

from detector.events import Candidate, Status
from detector.grid import load_grid
from harness.sites import write_site
from pdc_plugin.journal.store import Journal
from pdc_plugin.live.run import Run
from pdc_plugin.pipeline.status import MonitorStatus
from pdc_plugin.web.views import Board
from tests.pdc_plugin.events import equipment, fault, notice, outage
from tests.pdc_plugin.rig import TRIP, demo_site, equipment_site, simulated
from tests.pdc_plugin.service.test_keeping import full
from tests.pdc_plugin.web.browser import HOSTILE, TOKEN
from tests.pdc_plugin.web.test_api import SIGNED

PLAN = {"line": "AUTO 1", "until": "2031-01-01T00:00"}


def press(place, name):
    place.get_by_role("button", name=name, exact=True).click()


def sign_in(page, token=TOKEN):
    page.get_by_label("Token").fill(token)
    page.get_by_label("Token").press("Enter")


def visit(page, url):
    """A tab stays signed in to one monitor."""
    known = page.url.partition("?")[0] == url.partition("?")[0]
    page.goto(url)
    if not known:
        sign_in(page)
    expect(page.locator("#operator")).to_contain_text("sign out")


def middle(button):
    button.click(trial=True)
    box = button.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_a_cleared_outage_says_what_happened_also_after_500_notices_and_a_restart(page, console, tmp_path):
    said = (
        "Line 4-14 opened after a fault, carrying about 2",
        "Opened 2026-01-01 00:00:05 Closed 00:00:12, after 7.",
        "Carried 2",
        "Fault phases not known, about",
        "MW Probability 100%",
    )
    with console() as (_, give, url):
        give(simulated("trip 4-14 at=5 fault=0.07", "close 4-14 at=12.2", seconds=15))
        visit(page, url)
        for words in said:
            expect(page.locator("#history article")).to_contain_text(words)
        expect(page.locator("#events")).to_contain_text("Nothing is open.")
        expect(page.locator("#condition.doubt")).to_contain_text("1 alarm ended unacknowledged")
        expect(page.locator("#diagram .tag")).to_have_count(0)
    with closing(Journal(tmp_path / "journal.sqlite")) as journal:
        flaps = [
            notice(at, state, "data_quality", pmus=("BUS 7",)) for at in range(60) for state in ("raised", "cleared")
        ]
        journal.append([*(notice(at, message=f"Notice {at}.") for at in range(20, 520)), *flaps])
    with console() as (_, _, url):
        visit(page, url)
        for words in said:
            expect(page.locator("#history article")).to_contain_text(words)
        expect(page.locator("#condition")).to_contain_text("1 alarm ended unacknowledged")
        press(page.locator("#events .line_outage"), "Acknowledge")
        expect(page.locator("#events")).to_have_text("Nothing is open.")
        expect(page.locator("#condition")).not_to_contain_text("acknowledged")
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
        visit(page, url)
        card, dialog = page.locator("#events .line_outage"), page.locator("dialog")
        press(card, "Acknowledge")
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
        expect(card.locator(".message")).to_contain_text("Marked wrong: it was not line 4-14. Line 13-14 opened")
        visit(page, f"{url}?wall")
        expect(page.locator("#events .message")).to_have_text("Line 13-14")
        monitor.mark_wrong(monitor.status().detector.alarms[0].id, by="B")
        visit(page, url)
        expect(page.locator("#history .message")).to_have_text("Marked wrong: it was not line 13-14.")
        expect(page.locator("#history article")).not_to_contain_text("%")


def test_a_cleared_alarms_line_is_shown_open_until_it_closes_also_after_a_restart(page, console):
    def shown_open(url):
        for view in ("?wall", ""):
            visit(page, url + view)
            expect(page.locator("#condition.doubt")).to_contain_text("1 line open, known")
            expect(page.locator("#events article")).to_contain_text("still open")
            expect(page.locator("#diagram .tag")).to_have_text("✕ 4-14")

    frames = simulated(TRIP, "close 4-14 at=16", seconds=18)
    with console() as (monitor, give, url):
        give(frames[: 30 * 8])
        monitor.clear(monitor.status().detector.alarms[0].id, by="A")
        shown_open(url)
    with console() as (_, give, url):
        shown_open(url)
        give(frames[30 * 8 :])
        expect(page.locator("#events")).to_have_text("Nothing is open.")
        expect(page.locator("#diagram .tag")).to_have_count(0)


def test_a_click_never_acts_on_an_alarm_that_has_just_come_under_the_pointer(page, console):
    def acknowledged():
        return [each.candidates[0].label for each in monitor.status().detector.alarms if each.acknowledged_by]

    def click_under(line, place):
        expect(page.locator("#events article").first).to_contain_text(line)
        assert page.evaluate("([x, y]) => document.elementFromPoint(x, y).textContent", place) == "Acknowledge"
        page.mouse.click(*place)

    frames = simulated(TRIP, "trip 15-16 at=7")
    with console() as (monitor, give, url):
        give(frames[: 30 * 6 + 20])
        visit(page, url)
        page.evaluate(
            "() => { let now = performance.now(); performance.now = () => now; window.pass = (ms) => now += ms }"
        )
        writes = []
        page.on("request", lambda request: request.method == "POST" and writes.append(request.url))
        place = middle(page.locator("#events").get_by_role("button", name="Acknowledge"))
        give(frames[30 * 6 + 20 :])
        click_under("15-16", place)
        page.evaluate("pass(2000)")
        page.mouse.dblclick(*place)
        expect(page.locator("#events article").first).to_contain_text("4-14")
        page.evaluate("pass(2000)")
        click_under("4-14", place)
        page.evaluate("pass(2000)")
        assert len(writes) == 1 and acknowledged() == ["15-16"]
        page.mouse.click(*place)
        expect(page.locator("#condition")).to_contain_text("2 lines open, known")


def test_a_line_found_in_service_and_a_doubtful_breaker_are_listed_and_not_drawn_open(page, console):
    def with_problems(route):
        view = route.fetch().json()
        shown = Board().view(monitor._models.newest, status, {})
        route.fulfill(json=view | {key: shown[key] for key in ("open", "in_service")})

    def with_4_14_out(route):
        grid = route.fetch().json()
        branches = [each | {"in_service": each["label"] != "4-14"} for each in grid["branches"]]
        route.fulfill(json=grid | {"branches": branches})

    status = MonitorStatus()
    with console() as (monitor, _, url):
        visit(page, url)
        page.route("**/api/view", with_problems)
        page.route("**/api/grid", with_4_14_out)
        page.reload()
        expect(page.locator("#diagram .branch.out")).to_have_count(1)
        closed = notice(0, type="data_quality", kind="closed_in_field", candidates=(Candidate(4, 14),))
        doubted = notice(1, type="data_quality", kind="breaker_status", candidates=(Candidate(15, 16),))
        flood = [notice(at, type="data_quality", kind="missing") for at in range(2, 60)]
        status = MonitorStatus(problems=(*flood, doubted, closed))
        expect(page.locator("#events article").first).to_contain_text("Found in service")
        expect(page.locator("#events article").nth(1)).to_contain_text("Breaker status in doubt")
        expect(page.locator("#diagram :is(.out, .open, .found)")).to_have_count(0)
        page.unroute_all(behavior="ignoreErrors")


def test_an_action_that_is_done_but_not_saved_says_so_and_is_not_offered_again(page, console, tmp_path):
    with console() as (_, give, url):
        give(simulated(TRIP))
        visit(page, url)
        with full(tmp_path):
            press(page.locator("#events .line_outage"), "Acknowledge")
            expect(page.locator("dialog")).to_contain_text("has taken effect, but is not saved")
        expect(page.locator("dialog button:visible")).to_have_text(["Close"])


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
        visit(page, url)
        expect(page.locator("#events")).to_have_text("1 more outside area 3.")
        page.get_by_label("Only area 3").uncheck()
        expect(page.locator("#condition")).to_contain_text("1 line open")
        buses = page.request.get(f"{url}api/grid", headers=SIGNED).json()["buses"]
    assert (np.diff([bus["y"] for bus in buses[:29]]) < 0).all() and len({(bus["x"], bus["y"]) for bus in buses}) == 39


def test_a_bus_is_found_among_2383_by_keyboard_and_fingers_zoom(page, console, test_data):
    model = test_data / "trials/grids/polish2383.m"
    buses = load_grid(model).buses.number[::80].tolist()
    with console(site=lambda folder, more: write_site(folder, model, buses, more)) as (_, _, url):
        visit(page, url)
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


def test_equipment_is_drawn_whole_with_what_it_cuts_off(page, console, monkeypatch):
    tapped = equipment("ALDER-CEDAR", lost_mw=100.0, lost_at=("BIRCH",))
    named = tapped, equipment("TEE LINE", open_at=(27,)), equipment("bus 15")
    alarms = tuple(outage(at, candidates=(each,)) for at, each in enumerate(named))
    status = MonitorStatus(running=True, detector=Status(None, None, None, None, {}, alarms))
    monkeypatch.setattr(Run, "status", lambda _: status)

    def strokes(look):
        return sorted(each.get_attribute("d").count("M") for each in page.locator(f"#diagram .marks {look}").all())

    with console(site=equipment_site) as (_, _, url):
        visit(page, url)
        expect(page.locator("#condition")).to_contain_text("1 bus and 2 lines open · 100 MW of load lost")
        for words in ("Bus outage", "open at 27 only", "100 MW of load lost at BIRCH", "40-48 (BIRCH - SPUR)"):
            expect(page.locator("#events")).to_contain_text(words)
        looks = ".open.branch:not(.live)", ".live", ".gap.inside", ".dead.inside"
        assert list(map(strokes, looks)) == [[2, 3], [3], [1], [3]]
        page.get_by_label("Find a bus, line or PMU").fill("long line")
        press(page, "Line 25-26 via 42/43 (LONG LINE), 345 kV")
        assert page.locator("#diagram .ring path").get_attribute("d").count("M") == 3
        press(page.locator("#hint"), "Shelve")
        press(page.locator("dialog"), "Shelve")
        expect(page.locator("dialog")).to_be_hidden()
        assert page.request.post(f"{url}api/v1/plans", data=PLAN, headers=SIGNED).ok
        assert page.request.post(f"{url}api/v1/plans", data=PLAN | {"to_bus": 4}, headers=SIGNED).status == 400
        visit(page, f"{url}?wall")
        expect(page.locator("#events .message")).to_have_text(["Bus 15", "TEE LINE", "ALDER-CEDAR"])


def test_a_line_with_a_phase_open_is_shown_live_with_its_fault_in_place(page, console, monkeypatch):
    tapped = equipment("ALDER-CEDAR")
    record = fault(place=tapped.branches[0].label, from_bus=40, to_bus=4, fraction=0.25)
    vague = fault(fraction_range=(0.1, 0.9), place="16-17 (ELM - NOWHERE)")
    alarms = outage(0, candidates=(tapped,), open_phases="B", fault=record), outage(1, fault=vague)
    status = MonitorStatus(running=True, detector=Status(None, None, None, None, {}, alarms))
    monkeypatch.setattr(Run, "status", lambda _: status)
    with console(site=equipment_site) as (_, _, url):
        visit(page, url)
        expect(page.locator("#condition")).to_contain_text("1 line open, 1 line live with a phase open")
        for words in ("phase B open, still live on A and C", "from BIRCH, or 13.1 km", "somewhere between 10 and 90%"):
            expect(page.locator("#events")).to_contain_text(words)
        assert page.locator("#diagram .marks .live").get_attribute("d").count("M") == 3
        assert not page.locator("#diagram .marks .dead.inside").get_attribute("d")
        buses = {each["number"]: each for each in page.request.get(f"{url}api/grid", headers=SIGNED).json()["buses"]}
        bolt = page.locator("#diagram .bolt:not(.unsure)").get_attribute("transform")
        at = [float(each) for each in bolt.removeprefix("translate(").partition(")")[0].split()]
        assert np.allclose(at, [0.75 * buses[40][axis] + 0.25 * buses[4][axis] for axis in "xy"])
        expect(page.locator("#diagram .bolt")).to_have_count(1)  # the model has no such branch as the other's
