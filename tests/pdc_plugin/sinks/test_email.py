"""Against aiosmtpd on loopback."""

import email.policy
import threading
from contextlib import closing, contextmanager

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from detector.events import Action, utc
from harness.loopback import free_port
from harness.waiting import PATIENCE_S, wait_for
from pdc_plugin import InputError, Monitor
from pdc_plugin.journal.query import Selection, read_journal
from pdc_plugin.journal.store import Journal
from pdc_plugin.sinks import Email
from pdc_plugin.sinks.backlog import JournalBacklog
from pdc_plugin.sinks.smtp import greeting
from tests.pdc_plugin.events import equipment, fault, notice, outage
from tests.pdc_plugin.rig import TRIP, demo_site, fed, running, simulated

ADDRESSES = {"sender": "monitor@utility.example", "to": "desk@utility.example"}


class Mailbox:
    def __init__(self):
        self.messages, self.recipients, self.reply = [], [], "250 OK"
        self.got = []  # each recipient, with the subject's first word and the event's number
        self.to_recipient = {}
        self.to_large = {}  # by the command at which a mail of over `largest` bytes is refused
        self.largest = 5000

    def refusal(self, command, envelope):
        sizes = [int(each[5:]) for each in envelope.mail_options if each.startswith("SIZE=")]
        return self.to_large.get(command) if sizes[0] > self.largest else None

    def of(self, recipient="desk"):
        return [what for name, what in self.got if name == f"{recipient}@utility.example"]

    async def handle_MAIL(self, _server, session, envelope, address, options):
        self.greeting, envelope.mail_options = session.host_name, options
        if refusal := self.refusal("MAIL", envelope):
            return refusal
        envelope.mail_from = address
        return "250 OK"

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if refusal := self.to_recipient.get(address.partition("@")[0]) or self.refusal("RCPT", envelope):
            return refusal
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        if refusal := self.refusal("DATA", envelope):
            return refusal
        if self.reply.startswith("2"):
            self.recipients = envelope.rcpt_tos
            self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            subject, thread = self.messages[-1]["Subject"], self.messages[-1]["References"]
            what = f"{subject.partition(':')[0]} {thread.partition('@')[0][-1]}"
            self.got += [(each, what) for each in envelope.rcpt_tos]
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


def plain(address, **keys):
    return Email(f"smtp://{address}", tls=False, **ADDRESSES | keys)


def test_an_alarm_arrives_by_starttls_and_its_report_follows(tmp_path, tls, monkeypatch):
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
        give = fed(monitor)
        with running(monitor):
            give(simulated(TRIP, seconds=11))
            wait_for(lambda: len(box.messages) == 2)
    message, evidence = box.messages
    assert box.greeting.startswith("[") or "." in box.greeting
    assert evidence["In-Reply-To"] == message["Message-ID"] and not list(message.iter_attachments())
    assert (
        message["Subject"].startswith("ALARM: Line 4-14 opened") and "345 kV" in message.get_body("plain").get_content()
    )
    assert box.recipients == ["desk@utility.example", "protection@utility.example"]
    (report,) = evidence.iter_attachments()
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


def test_each_part_that_comes_back_is_news(tls):
    parts = [(equipment("TEE LINE", open_at=open_at),) for open_at in ((), (18, 27), (27,), (27,))]
    reports = [outage(0, "updated", kind="partly_restored", candidates=each) for each in parts[1:]]
    with (
        mail_server(ssl_context=tls[0]) as (box, address),
        Email(f"smtps://{address}", ca_file=tls[1], **ADDRESSES) as sink,
    ):
        for report in (outage(candidates=parts[0]), *reports):
            sink(report)
    assert [each["Subject"].split(":")[0] for each in box.messages] == ["ALARM", "Update", "Update"]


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
        wait_for(lambda: box.messages)
    assert box.of() == ["ALARM 0"]


def test_no_alarm_waits_for_evidence():
    drawn = threading.Event()
    with mail_server() as (box, address), plain(address, report=lambda _: str(drawn.wait(PATIENCE_S))) as sink:
        sink(outage(0))
        sink(outage(1, "updated"))
        wait_for(lambda: box.of() == ["ALARM 0", "ALARM 1"])
        drawn.set()
    assert box.of()[2:] == ["Evidence 0", "Evidence 1"]


@pytest.mark.parametrize(
    ("command", "reply"), [("MAIL", 552), ("MAIL", 550), ("RCPT", 552), ("DATA", 552), ("DATA", 554), ("SIZE", None)]
)
def test_a_mail_that_is_refused_for_good_blocks_no_other_and_the_alarms_text_arrives(command, reply):
    pages = {"line_outage-0": "large " * 2000, "line_outage-1": "small"}
    limit = {"data_size_limit": 5000} if command == "SIZE" else {}
    with mail_server(**limit) as (box, address), plain(address, report=pages.get) as sink:
        box.to_large[command] = f"{reply} No"
        sink(outage(0, candidates=outage().candidates * 200))
        sink(outage(1))
    assert box.of() == ["ALARM 0", "ALARM 1", "Evidence 1"]
    assert "Line 17-27 opened." in box.messages[0].get_content()


def test_an_alarm_whose_every_form_is_refused_is_passed_over_but_not_for_a_refused_sender():
    with mail_server() as (box, address), plain(address) as sink:
        box.largest, box.to_large = 0, {"DATA": "554 No"}
        sink(outage(0))
        wait_for(lambda: sink.status().refused)
        box.to_large = {"MAIL": "550 Who are you?"}
        sink(outage(1))
        assert wait_for(lambda: sink.status().failure) == "it answered SMTP 550"
        box.to_large = {}
    assert box.of() == ["ALARM 1"]


def test_a_recipient_who_is_put_off_gets_it_later_also_after_a_restart_and_nobody_twice(tmp_path):
    @contextmanager
    def run():
        to = [f"{each}@utility.example" for each in ("desk", "full", "gone")]
        with closing(Journal(path, ["email"])) as journal, plain(address, to=to, report=str) as sink:
            sink._follow(JournalBacklog("email", journal))
            yield journal, sink

    def undelivered():
        return [each.event for each in read_journal(path, Selection(undelivered=True))]

    path, alarms = tmp_path / "journal", [outage(0), outage(1)]
    mails = ["ALARM 0", "ALARM 1", "Evidence 0", "Evidence 1"]
    with mail_server() as (box, address):
        box.to_recipient = {"full": "450 Later", "gone": "550 Unknown"}
        with run() as (journal, sink):
            journal.append(alarms)
            sink(alarms[-1])
            wait_for(lambda: sorted(box.of()) == mails)
            assert "450 to full@" in wait_for(lambda: sink.status().failure)
        assert (sink.status().delivered, sink.status().waiting, undelivered()) == (0, 2, alarms)
        del box.to_recipient["full"]
        with run() as (journal, sink):
            journal.append([refined := outage(0, "updated")])
            sink(refined)
    assert sorted(box.of()) == sorted(box.of("full")) == mails and undelivered() == []


@pytest.mark.parametrize(
    ("name", "address", "said"),
    [
        ("ems1.utility.example", "192.0.2.7", "ems1.utility.example"),
        ("ems1", "192.0.2.7", "[192.0.2.7]"),
        ("localhost.localdomain", "192.0.2.7", "[192.0.2.7]"),
        ("pült_1.local", "fe80::7%eth0", "[IPv6:fe80::7]"),
    ],
)
def test_the_greeting_is_a_full_name_or_an_address_literal(name, address, said):
    assert greeting(name, address) == said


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


def test_the_other_poles_opening_and_a_fault_on_another_section_are_news():
    updates = [
        {"open_phases": "A", "fault": fault(fraction=0.61)},
        {"fault": fault()},
        {"fault": fault(place="17-18")},
    ]
    with mail_server() as (box, address), closing(plain(address)) as sink:
        sink(outage(open_phases="A", fault=fault()))
        for changes in updates:
            sink(outage(0, "updated", **changes))
        wait_for(lambda: box.messages and "17-18" in box.messages[-1].get_content())
    assert box.of() == ["ALARM 0", "Update 0", "Update 0"]
