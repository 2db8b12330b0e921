"""Who may read and write. "Off loopback" is a server on every address, which the tests reach at 127.0.0.1."""

import json
import re
import socket
import ssl
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPSConnection

import pytest
import trustme
from playwright.sync_api import expect

from harness import samples
from harness.loopback import free_port
from harness.waiting import PATIENCE_S, wait_for
from pdc_plugin import InputError, Monitor
from pdc_plugin.device import Device
from pdc_plugin.network.addresses import Endpoint
from pdc_plugin.network.peers import Peers
from pdc_plugin.onboarding.check import check
from pdc_plugin.site import load_site
from protocol import Command, CommandFrame
from tests.pdc_plugin.rig import TRIP, demo_site, fed, running, serving, simulated
from tests.pdc_plugin.web.test_console import press, sign_in

ROLES = {"wall": "read", "desk": "operate", "ems": "feed"}
TOKENS = {name: f"the secret of the {name}" for name in (*ROLES, "released")}
TOKEN_TABLES = 'token_env = { released = "RELEASED_TOKEN" }\n' + "".join(
    f'[[web.token]]\nname = "{name}"\ntoken_env = "{name.upper()}_TOKEN"\nroles = "{role}"\n'
    for name, role in ROLES.items()
)
EVERYWHERE = 'host = "0.0.0.0"\n'
CERTIFICATE = 'cert_file = "web.pem"\n'


@pytest.fixture(autouse=True)
def tokens(monkeypatch):
    for name, token in TOKENS.items():
        monkeypatch.setenv(f"{name.upper()}_TOKEN", token)


@pytest.fixture
def trust(tmp_path):
    """Writes the server's certificate, and gives a client's context that trusts it."""
    authority, context = trustme.CA(), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "web.pem")
    authority.configure_trust(context)
    return context


def fetch(port, path, *, trust=None, method="GET", body=None, headers=None):
    keys = {"context": trust} if trust else {}
    with closing((HTTPSConnection if trust else HTTPConnection)("127.0.0.1", port, timeout=PATIENCE_S, **keys)) as link:
        link.request(method, path, body, headers or {})
        answer = link.getresponse()
        return answer.status, answer.read().decode()


def test_over_https_each_route_needs_a_token_with_its_role(tmp_path, trust, logged):
    port = free_port()
    monitor = Monitor.from_file(demo_site(tmp_path, f"[web]\nport = {port}\n{EVERYWHERE}{CERTIFICATE}{TOKEN_TABLES}"))
    monitor.serve_page(switch=bool)

    def ask(method, path, name=None):
        headers = {"Authorization": f"Bearer {TOKENS.get(name, name)}"} if name else {}
        return fetch(port, path.format(id="none"), trust=trust, method=method, headers=headers)

    fed(monitor)
    with running(monitor):
        wait_for(lambda: "url='https://" in logged())
        assert ask("GET", "/")[0] == ask("GET", "/static/page.js")[0] == 200
        described = json.loads(ask("GET", "/api/v1/openapi.json")[1])["paths"]
        routes = [(method.upper(), f"/api/v1{path}") for path, methods in described.items() for method in methods]
        routes += [("GET", f"/api/{name}") for name in ("grid", "state", "view")] + [("POST", "/api/switch")]
        for method, path in routes:
            assert ask(method, path)[0] == ask(method, path, "not a token at all")[0] == 401, path
            if path.endswith("/operator"):
                expected = set(TOKENS)
            elif path.endswith(("/breakers", "/plans")):
                expected = {"ems", "released"}
            else:
                expected = {"wall", "desk", "released"} if method == "GET" else {"desk", "released"}
            assert {name for name in TOKENS if ask(method, path, name)[0] not in (401, 403)} == expected, path
        assert ask("HEAD", "/api/grid")[0] == ask("GET", "/api/v1/status?token=the+secret+of+the+wall")[0] == 401
        assert json.loads(ask("GET", "/api/v1/operator", "desk")[1]) == {"name": "desk", "roles": ["read", "operate"]}
        with pytest.raises(ConnectionError):
            fetch(port, "/")
    assert "secret" not in logged() and "Traceback" not in logged()


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (f"[web]\n{EVERYWHERE}", r"add cert_file and a \[\[web.token\]\]"),
        (f'[web]\nhost = ""\n{TOKEN_TABLES}', "add cert_file, or serve on 127.0.0.1"),
        (f"[web]\n{EVERYWHERE}{CERTIFICATE}", r"add a \[\[web.token\]\]"),
        ('[web]\ncert_file = "mapping.csv"', r"\[web\] cert_file cannot be used: it is not PEM"),
        ('[status_stream]\nurl = "udp://0.0.0.0:4722"', r"no sign-in.*\[status_stream\] allow"),
    ],
)
def test_what_others_could_read_does_not_start_and_check_says_why(tmp_path, trust, more, cause):
    monitor = Monitor.from_file(site := demo_site(tmp_path, more))
    monitor.serve_page()
    monitor.add_source([])
    with pytest.raises(InputError, match=cause):
        monitor.run()
    (problem,) = (each for each in check(site, None).problems if each.severity == "error")
    assert re.search(cause, problem.message)


def test_check_only_warns_of_a_token_that_its_own_environment_lacks(tmp_path, trust, monkeypatch):
    monkeypatch.delenv("EMS_TOKEN")
    findings = check(demo_site(tmp_path, f"[web]\n{EVERYWHERE}{CERTIFICATE}{TOKEN_TABLES}"), None)
    assert findings.passed and any("token of ems" in each.message for each in findings.problems)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ('[web.token]\nname = "a"\ntoken_env = "A"', "roles is missing"),
        ('[web.token]\nname = "a"\ntoken_env = "A"\nroles = ["admin"]', "'read', 'operate' or 'feed'"),
        ("[web]\n" + TOKEN_TABLES.replace('"wall"', '"released"'), "two tokens called 'released'"),
        ('[web]\nkey_file = "key.pem"', "no cert_file"),
        ('[status_stream]\nallow = ["pdc.invalid"]', "allow 1 should be an IP address"),
        ("[health]\nallow = []", "at least 1 item"),
    ],
)
def test_a_bad_key_is_named(tmp_path, more, cause):
    with pytest.raises(InputError, match=cause):
        load_site(demo_site(tmp_path, more))


@pytest.mark.parametrize(("host", "headers"), [(EVERYWHERE, {}), ("", {"X-Forwarded-For": "192.0.2.7"})])
def test_health_and_metrics_tell_other_machines_no_place_on_the_grid(tmp_path, host, headers):
    health, metrics = free_port(), free_port()
    more = f'[health]\nport = {health}\n{host}[[sink]]\ntype = "prometheus"\nport = {metrics}\n{host}'
    give = fed(monitor := Monitor.from_file(demo_site(tmp_path, more)))
    with running(monitor):
        give(simulated(TRIP, "zeros 13 at=6"))
        monitor.shelve(by="A", minutes=5, line="26-27", note="At BUS 26.")
        paths = [(health, "/health"), (metrics, "/metrics"), (metrics, "/?name[]=pdc_plugin_alarm_probability")]
        texts = [fetch(port, path, headers=headers)[1] for port, path in paths]
        assert "BUS 13" in json.dumps(monitor.status().to_json())
    assert not re.search(r"4-14|26-27|BUS|_bus|message", "".join(texts))
    assert [len(json.loads(texts[0])[key]) for key in ("alarms", "shelves")] == [1, 1]
    assert "pdc_plugin_open_alarms 1.0" in texts[1]


def answer_to(port, request, *, udp=False, source="127.0.0.1", patience_s=PATIENCE_S):
    with socket.socket(type=socket.SOCK_DGRAM if udp else socket.SOCK_STREAM) as link:
        link.settimeout(patience_s)
        link.bind((source, 0))
        with suppress(ConnectionResetError, BrokenPipeError, TimeoutError):
            link.connect(("127.0.0.1", port))
            link.send(request)
            return link.recv(9999)
    return b""


@pytest.mark.parametrize("scheme", ["tcp", "udp"])
def test_a_server_with_no_sign_in_answers_only_the_peers_on_its_list(tmp_path, logged, scheme):
    stream, health = free_port(), free_port()
    more = f'[status_stream]\nurl = "{scheme}://0.0.0.0:{stream}"\nallow = ["127.0.0.2/31"]\n'
    more += f'[health]\nport = {health}\nallow = "127.0.0.3"\n'
    fed(monitor := Monitor.from_file(demo_site(tmp_path, more)))
    configuration, udp = CommandFrame(1, Command.SEND_CFG2).encode(), scheme == "udp"
    request = b"GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with running(monitor):
        wait_for(lambda: "Serving the status stream" in logged())
        assert b"FROM_BUS" in answer_to(stream, configuration, udp=udp, source="127.0.0.3")
        assert answer_to(stream, configuration, udp=udp, patience_s=0.2) == b""
        assert answer_to(health, request, source="127.0.0.3").startswith(b"HTTP") and not answer_to(health, request)
        wait_for(lambda: "was refused" in logged())


def test_a_device_off_loopback_needs_its_peers():
    with pytest.raises(InputError, match=r"no sign-in.*--allow"):
        Device(samples.LAYOUT, "tcp://0.0.0.0:0")
    with serving([simulated(TRIP)], Endpoint("tcp", "0.0.0.0", port := free_port()), allow=["127.0.0.1"]):
        assert b"BUS 13" in answer_to(port, CommandFrame(1, Command.SEND_CFG2).encode())
    peers = Peers(["192.0.2.0/24", "fe80::/64"])
    assert all(map(peers.admits, ["::ffff:192.0.2.7", "fe80::1%eth0"])) and not peers.admits("192.0.3.7")


def test_the_page_the_wall_and_the_evidence_are_shown_to_a_token_that_may_read(page, tmp_path, trust):
    port = free_port()
    monitor = Monitor.from_file(demo_site(tmp_path, f"[web]\nport = {port}\n{CERTIFICATE}{TOKEN_TABLES}"))
    monitor.report = lambda event_id: f"<h1>Of {event_id}</h1><script>window.hacked = 1</script>"
    monitor.serve_page()
    give, url, asked = fed(monitor), f"https://127.0.0.1:{port}/", []
    browser = page.context
    browser.on("request", lambda request: asked.append(request.url))
    with running(monitor):
        give(simulated(TRIP))
        page.goto(url)
        for token, refusal in (("not a token at all", "does not know that token"), (TOKENS["ems"], "may not read")):
            sign_in(page, token)
            expect(page.locator("dialog")).to_contain_text(refusal)
        assert "4-14" not in page.content()
        sign_in(page, TOKENS["wall"])
        card = page.locator("#events .line_outage")
        expect(page.locator("#history")).to_contain_text("4-14")
        expect(card.get_by_role("button", name="Acknowledge")).to_have_count(0)
        with browser.expect_page() as opened:
            card.get_by_role("link", name="Evidence").press("Enter")
        evidence = opened.value
        expect(evidence.locator("h1")).to_contain_text("Of outage-")
        assert evidence.evaluate("window.hacked") is None
        with browser.expect_page() as opened:
            page.get_by_role("link", name="Audit").press("Enter")
        expect(opened.value.locator("h1")).to_contain_text("udit")
        opened.value.close()

        press(page, "wall: sign out")
        expect(page.locator("#condition")).to_contain_text("Not signed in")
        assert "4-14" not in page.content()
        evidence.reload()
        sign_in(evidence, TOKENS["desk"])
        expect(evidence.locator("h1")).to_contain_text("Of outage-")

        page.goto(f"{url}?wall")
        page.get_by_label("Stay signed in").check()
        sign_in(page, TOKENS["desk"])
        expect(page.locator("dialog")).to_contain_text("nothing but read")
        sign_in(page, TOKENS["wall"])
        expect(page.locator("#events .message")).to_have_text("Line 4-14")
        (wall := browser.new_page()).goto(f"{url}?wall")
        expect(wall.locator("#events .message")).to_have_text("Line 4-14")
    assert not [each for each in asked if "secret" in each] and not browser.cookies()
