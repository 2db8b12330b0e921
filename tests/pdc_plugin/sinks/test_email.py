"""Against aiosmtpd on loopback."""

import email.policy
from contextlib import contextmanager

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from detector.events import Action, utc
from harness.loopback import free_port
from harness.waiting import PATIENCE_S, wait_for
from pdc_plugin import InputError, Monitor
from pdc_plugin.sinks import Email
from tests.pdc_plugin.events import notice, outage
from tests.pdc_plugin.rig import TRIP, demo_site, simulated

ADDRESSES = {"sender": "monitor@utility.example", "to": "desk@utility.example"}


class Mailbox:
    def __init__(self):
        self.messages, self.recipients, self.reply = [], [], "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        if self.reply.startswith("2"):
            self.recipients = envelope.rcpt_tos
            self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return self.reply


@contextmanager
def mail_server(**keys):
    def login(_server, _session, _envelope, _mechanism, given):
        return AuthResult(success=(given.login, given.password) == (b"monitor", b"right"), handled=False)

    box, port = Mailbox(), free_port()
    server = Controller(
        box, "127.0.0.1", port, authenticator=login, server_hostname="mail", ready_timeout=PATIENCE_S, **keys
    )
    server.start()
    try:
        yield box, f"127.0.0.1:{port}"
    finally:
        server.stop()


def test_an_alarm_arrives_by_starttls_with_its_report(tmp_path, tls, monkeypatch):
    monkeypatch.setenv("MAIL_PASSWORD", "right")
    with mail_server(tls_context=tls[0], require_starttls=True, auth_required=True) as (box, address):
        more = f"""[[sink]]
            type = "email"
            url = "smtp://{address}"
            sender = "Outage monitor <monitor@utility.example>"
            to = "desk@utility.example; protection@utility.example"
            username = "monitor"
            password_env = "MAIL_PASSWORD"
            ca_file = "ca.pem"
            min_kv = 300
        """
        monitor = Monitor.from_file(demo_site(tmp_path, more))
        monitor.add_source([simulated(TRIP)])
        monitor.run()
    (message,) = box.messages
    assert (
        message["Subject"].startswith("ALARM: Line 4-14 opened") and "345 kV" in message.get_body("plain").get_content()
    )
    assert box.recipients == ["desk@utility.example", "protection@utility.example"]
    (report,) = message.iter_attachments()
    assert "Why this line" in report.get_content() and report.get_content().count("<img") == 3


def test_only_news_is_mailed_and_a_name_cannot_add_a_header(tls):
    sneaky = "Line Å\r\nBcc: x@y.example =?utf-8?q?=0D=0ABcc:_x@y.example?= opened."
    reports = [outage(message=sneaky), outage(0, "updated"), outage(0, "updated", action=Action("note", "A", utc(0)))]
    reports += [notice(), outage(0, "updated", kind="reclosed"), outage(0, "cleared", kind="reclosed")]
    with (
        mail_server(ssl_context=tls[0]) as (box, address),
        Email(f"smtps://{address}", ca_file=tls[1], **ADDRESSES) as sink,
    ):
        for report in reports:
            sink(report)
    assert [each["Subject"].split(":")[0] for each in box.messages] == ["ALARM", "Update", "Cleared"]
    assert box.messages[0]["Bcc"] is None and len({each["References"] for each in box.messages}) == 1


@pytest.mark.parametrize(
    ("secure", "password", "trusted", "cause"),
    [(False, "right", True, "STARTTLS"), (True, "wrong", True, "the password"), (True, "right", False, "not trusted")],
)
def test_what_is_not_safe_or_not_accepted_is_not_delivered(tls, secure, password, trusted, cause):
    with mail_server(tls_context=tls[0] if secure else None) as (box, address):
        keys = {"username": "monitor", "password": password, "ca_file": tls[1] if trusted else None}
        with Email(f"smtp://{address}", **ADDRESSES, **keys) as sink:
            sink(outage())
            assert cause in wait_for(lambda: sink.status().failure)
    assert (box.messages, sink.status().delivered) == ([], 0)


def test_a_busy_server_gets_it_later_and_a_report_that_fails_does_not_hold_it_back():
    def no_report(_id):
        raise InputError("no")

    with mail_server() as (box, address), Email(f"smtp://{address}", tls=False, report=no_report, **ADDRESSES) as sink:
        box.reply = "451 Later"
        sink(outage())
        assert wait_for(lambda: sink.status().failure) == "it answered SMTP 451"
        box.reply = "250 OK"
        assert not list(wait_for(lambda: box.messages)[0].iter_attachments())


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"to": "desk"}, "to should be an e-mail address"),
        ({"to": []}, "to should be"),
        ({"sender": "a@b.example\nBcc: c@d.example"}, "sender should be"),
        ({"username": "monitor"}, "both username and a password"),
        ({"username": "monitor", "password": "x", "tls": False}, "needs no password"),
    ],
)
def test_bad_settings_are_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        Email("smtp://127.0.0.1:1", **ADDRESSES | keys)
