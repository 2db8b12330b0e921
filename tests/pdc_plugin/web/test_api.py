import json
import re
import shutil
import urllib.error
import urllib.request

import pytest

from harness.waiting import PATIENCE_S, wait_for
from pdc_plugin import InputError
from pdc_plugin.site.schema import ROLES, WebSection
from pdc_plugin.web import access
from pdc_plugin.web.access import Access
from tests.pdc_plugin.rig import FIXTURES, TRIP, simulated
from tests.pdc_plugin.service.test_keeping import full
from tests.pdc_plugin.web.browser import TOKEN

SIGNED = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def ask(url, path, body=None, headers=SIGNED):
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    try:
        answer = _DIRECT.open(urllib.request.Request(f"{url}api/v1/{path}", data, headers), timeout=PATIENCE_S)
    except urllib.error.HTTPError as error:
        answer = error
    with answer:
        return answer.status, json.load(answer) if "json" in answer.headers["Content-Type"] else answer.read().decode()


def test_every_route_works_and_answers_as_its_description_says(console):
    batch, used = simulated(TRIP, "trip 15-16 at=7", out=(17, 27)), set()
    with console() as (monitor, give, url):
        description = ask(url, "openapi.json")[1]

        def call(path, body=None, id=""):
            status, answer = ask(url, path.format(id=id), body)
            assert status == 200, answer
            used.add(route := "/" + path.partition("?")[0])
            (content,) = description["paths"][route]["get" if body is None else "post"]["responses"]["200"][
                "content"
            ].values()
            if name := content["schema"].get("$ref"):
                assert set(answer) == set(description["components"]["schemas"][name.rpartition("/")[2]]["properties"])
            return answer

        call("breakers", {"from_bus": 17, "to_bus": 27, "closed": False})
        give(batch[:30])
        assert "<h1>" in call("audit")
        call("plans", {"from_bus": 15, "to_bus": "16", "until": "2026-01-01T01:00"})
        give(batch[30:])
        alarms = {each["kind"]: each["id"] for each in call("status")["alarms"]}
        assert sorted(alarms) == ["planned", "reported", "trip"] and call("operator") == {
            "name": "day shift",
            "roles": [*ROLES],
        }
        assert call("events/{id}/acknowledge", {}, alarms["trip"])["action"]["by"] == "day shift"
        call("events/{id}/note", {"note": "<script>"}, alarms["trip"])
        call("events/{id}/clear", {}, alarms["planned"])
        call("events/{id}/wrong", {"line": "39-9"}, alarms["reported"])
        call("events/{id}/unshelve", {}, call("shelves", {"line": "1-2", "minutes": 5})["id"])
        (entry,) = wait_for(lambda: call("history?type=line_outage&wrong=true&areas=1,2&since=2026-01-01")["entries"])
        assert (entry["wrongly_named"], entry["candidates"][0]["label"]) == ("17-27", "9-39")
        assert len(call("events/{id}", id=alarms["trip"])["story"]["actions"]) == 2
        assert "Note: &lt;script&gt;" in call("events/{id}/report", id=alarms["trip"])
        assert len(monitor.status().detector.alarms) == 2
    assert used == set(description["paths"])


def test_what_is_not_allowed_or_not_understood_is_refused_and_changes_nothing(console, monkeypatch):
    monkeypatch.setattr(access, "WRITES_A_MINUTE", 9)
    with console() as (monitor, give, url):
        give(simulated(TRIP))
        (alarm,) = monitor.status().detector.alarms
        clear = f"events/{alarm.id}/clear"
        for path, body, headers, status, cause in [
            (clear, {}, {"Authorization": ""}, 401, "token"),
            (clear, {}, {"Authorization": f"Bearer {TOKEN}x"}, 401, "token"),
            (clear, {}, {"Sec-Fetch-Site": "cross-site"}, 403, "another site"),
            (clear, {}, {"Origin": "http://other.example"}, 403, "another site"),
            (clear, {}, {"Content-Type": "text/plain"}, 415, "application/json"),
            (clear, b"[" * 5000, {}, 400, "Invalid JSON"),
            (clear, b" " * 40_000, {}, 413, "32768 bytes"),
            (clear, {"by": "another"}, {}, 400, "by: Extra"),
            (clear, {"note": "x" * 2001}, {}, 400, "note: .* 2000"),
            ("events/none/clear", {}, {}, 404, "no event"),
            ("events/..%2F..%2Fsite.toml/report", None, {}, 404, "no event"),
            ("breakers", {"from_bus": 4, "to_bus": 14, "closed": "no"}, {}, 400, "closed: "),
            ("breakers", {"from_bus": "Nowhere", "to_bus": 14, "closed": True}, {}, 400, "not in the model"),
            ("plans", {"from_bus": 4, "to_bus": 14, "until": "0001-01-01T00:00+01:00"}, {}, 400, "years 1 to"),
            ("history?limit=1000", None, {}, 400, "limit: "),
            (clear, {}, {}, 429, "9 times a minute"),
        ]:
            answer = ask(url, path, body, SIGNED | headers)
            assert answer[0] == status and re.search(cause, answer[1]["error"]), answer
        assert monitor.status().detector.alarms == (alarm,)


def test_a_write_that_the_journal_does_not_take_is_answered_with_503(console, tmp_path):
    with console() as (monitor, give, url):
        give(simulated(TRIP))
        (alarm,) = monitor.status().detector.alarms
        plan = {"from_bus": 15, "to_bus": 16, "until": "2026-01-01T01:00"}
        with full(tmp_path):
            for path, body in ((f"events/{alarm.id}/acknowledge", {}), ("plans", plan)):
                status, answer = ask(url, path, body)
                assert (status, answer["done"]) == (503, True) and "disk is full" in answer["error"]
        assert ask(url, "plans", plan) == (200, {"accepted": True, "kept": True})


def test_a_released_journal_opens_with_its_alarm_and_its_evidence_and_writing_is_off_without_a_token(console, tmp_path):
    shutil.copytree(FIXTURES / "release_0_1_0", tmp_path, dirs_exist_ok=True)
    with console(writable=False) as (_, _, url):
        (alarm,) = wait_for(lambda: ask(url, "status")[1]["alarms"])
        page = ask(url, f"events/{alarm['id']}/report")[1]
        assert "Line 15-16 opened" in page and page.count("<img") == 3
        assert ask(url, f"events/{alarm['id']}/clear", {}) == (
            403,
            {"error": "writing is off: the site file has no [web] token_env or [[web.token]]"},
        )


@pytest.mark.parametrize(
    ("second", "cause"), [("", "SECOND_TOKEN .* is not set"), ("short", "16 ASCII"), (TOKEN, "same token")]
)
def test_a_token_that_cannot_be_used_is_refused_at_the_start(monkeypatch, second, cause):
    monkeypatch.setenv("FIRST_TOKEN", TOKEN)
    monkeypatch.setenv("SECOND_TOKEN", second)
    with pytest.raises(InputError, match=cause):
        Access(WebSection(token_env={"day": "FIRST_TOKEN", "night": "SECOND_TOKEN"}).tokens)
