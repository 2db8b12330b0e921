"""Events as e-mail."""

import smtplib
import socket
from collections.abc import Callable, Collection, Sequence
from contextlib import closing, suppress
from email import policy
from email.errors import MessageError
from email.headerregistry import Address
from email.message import EmailMessage
from email.utils import formatdate
from pathlib import Path

from detector.events import Event, EventType
from pdc_plugin.errors import InputError
from pdc_plugin.network.addresses import parse_address
from pdc_plugin.network.tls import tls_context
from pdc_plugin.sinks.delivery import TIMEOUT_S, DeliveryError, RefusedError, Sink, delivery_key
from pdc_plugin.system.logs import get_logger
from pdc_plugin.text import safe

log = get_logger(__name__)

PORTS = {"smtp": 587, "smtps": 465}
MAX_SUBJECT = 160  # characters
REMEMBERED = 1000  # events, for telling news from a refinement
PERMANENT = 500  # SMTP's replies from this one on
_ALARMS: tuple[EventType, ...] = ("line_outage",)
_POLICY = policy.SMTP.clone(cte_type="7bit")  # which every server takes


class Email(Sink):
    """One message for each piece of news, by default of line outages alone. Those of one event form a thread.

    `smtp://` must offer STARTTLS, unless `tls` is false; `smtps://` starts with TLS.
    `report` is `monitor.report`, whose page is then attached to each new or corrected alarm.
    """

    def __init__(
        self,
        url: str,
        *,
        sender: str,
        to: str | Sequence[str],
        username: str | None = None,
        password: str | None = None,
        tls: bool = True,
        ca_file: str | Path | None = None,
        timeout_s: float = TIMEOUT_S,
        report: Callable[[str], str] | None = None,
        types: Collection[EventType] | None = None,
        name: str = "email",
    ) -> None:
        super().__init__(name, _ALARMS if types is None else types)
        self._address, self._timeout_s, self._report = parse_address(url, PORTS), timeout_s, report
        if self._address.username is not None:
            raise InputError("the url must hold no user or password: give username and password_env")
        if (username is None) != (password is None) or not f"{username}{password}".isascii():
            raise InputError("give both username and a password, in ASCII, or neither")
        if not tls and (password or self._address.scheme == "smtps"):
            raise InputError("tls = false is only for an smtp:// relay that needs no password")
        self._login = (username, password) if username and password else None
        self._tls = tls_context(ca_file) if tls else None
        self._sender, self._to = _addresses("sender", [sender]), _addresses("to", [to] if isinstance(to, str) else to)
        self._said: dict[str, tuple[object, ...]] = {}
        self._unsent: tuple[Event, EmailMessage] | None = None  # so that a retry does not draw the report again

    def _wants(self, event: Event) -> bool:
        """A refined probability is not worth a message, nor a reclosure that is still on trial."""
        news = self._said.get(event.id) != _gist(event) and (event.kind, event.state) != ("reclosed", "updated")
        return super()._wants(event) and (news or event.action is not None)

    def send(self, event: Event) -> None:
        if self._unsent is None or self._unsent[0] != event:
            self._unsent = event, self._compose(event)
        try:
            self._submit(self._unsent[1])
        except smtplib.SMTPRecipientsRefused:
            raise DeliveryError("it refused every address in `to`") from None
        except smtplib.SMTPAuthenticationError:
            raise DeliveryError("it refused the username or the password") from None
        except smtplib.SMTPNotSupportedError:
            raise DeliveryError("it does not offer STARTTLS, or takes no login: check the url's port") from None
        except smtplib.SMTPResponseException as error:
            about_this_one = isinstance(error, smtplib.SMTPDataError) and error.smtp_code >= PERMANENT
            raise (RefusedError if about_this_one else DeliveryError)(f"it answered SMTP {error.smtp_code}") from None
        except smtplib.SMTPServerDisconnected:
            raise DeliveryError("it closed the connection or did not answer: check smtp:// or smtps://") from None
        self._said[event.id], self._unsent = _gist(event), None
        if len(self._said) > REMEMBERED:
            del self._said[next(iter(self._said))]

    def _submit(self, message: EmailMessage) -> None:
        host, port, own_name = self._address.host, self._address.port, socket.gethostname()
        if implicit := self._address.scheme == "smtps":
            server: smtplib.SMTP = smtplib.SMTP_SSL(host, port, own_name, timeout=self._timeout_s, context=self._tls)
        else:
            server = smtplib.SMTP(host, port, own_name, self._timeout_s)
        with closing(server):
            if self._tls and not implicit:
                server.starttls(context=self._tls)
            if self._login:
                server.login(*self._login)
            if refused := server.send_message(message):
                log.error("The mail server refused some recipients", sink=self.name, refused=sorted(refused))
            with suppress(OSError):  # it has taken the message
                server.quit()

    def _compose(self, event: Event) -> EmailMessage:
        message, domain = EmailMessage(_POLICY), self._sender[0].domain
        label = {"raised": "ALARM" if event.type == "line_outage" else "Notice", "updated": "Update"}
        opening = "Planned" if event.planned and event.state == "raised" else label.get(event.state, "Cleared")
        # The library would decode what looks like an encoded word, line breaks and all.
        subject = safe(event.message.removeprefix("Planned: ")).replace("=?", "= ?")
        message["Subject"] = f"{opening}: {subject}"[:MAX_SUBJECT]
        message["From"], message["To"], message["Date"] = self._sender, self._to, formatdate(usegmt=True)
        message["Message-ID"] = f"<{delivery_key(event)}@{domain}>"
        message["References"] = f"<{_plain(event.id)}@{domain}>"
        message["Auto-Submitted"] = "auto-generated"
        message.set_content(_body(event))
        named_before = self._said.get(event.id, (None,))[0]
        if self._report and event.type == "line_outage" and event.state != "cleared" and named_before != _line(event):
            try:
                message.add_attachment(self._report(event.id), subtype="html", filename=f"{_plain(event.id)}.html")
            except InputError as error:
                log.warning("An alarm is sent without its report", sink=self.name, reason=str(error))
        return message


def _line(event: Event) -> str:
    return event.candidates[0].label if event.candidates else ""


def _gist(event: Event) -> tuple[object, ...]:
    return _line(event), event.state == "cleared", event.kind, event.planned


def _plain(event_id: str) -> str:
    return "".join(letter if letter.isascii() and letter.isalnum() else "-" for letter in event_id)


def _body(event: Event) -> str:
    lines = [event.message, "", f"Onset: {event.event_time:%Y-%m-%d %H:%M:%S} UTC", f"Event: {event.id}", ""]
    for each in event.candidates:
        level = f", {each.kv:g} kV" if each.kv else ""
        flow = "" if each.flow_mw is None else f", carried {abs(each.flow_mw):.0f} MW"
        lines.append(f"{each.probability:4.0%}  {each.label}{level}{flow}")
    return "\n".join(map(safe, lines)).rstrip() + "\n"


def _addresses(key: str, typed: Sequence[str]) -> tuple[Address, ...]:
    """`a@b.example` or `Control Room <a@b.example>`, and several to a line between commas or semicolons."""
    text = ", ".join(filter(None, (part.strip() for each in typed for part in each.split(";"))))
    with suppress(ValueError, IndexError, AttributeError, MessageError):
        header = policy.default.header_factory("to", text)
        addresses: tuple[Address, ...] = header.addresses
        whole = all(each.username and each.domain and each.addr_spec.isascii() for each in addresses)
        if addresses and whole and not header.defects and text.isprintable():
            return addresses
    raise InputError(f"{key} should be an e-mail address such as name@utility.example, not {text[:100]!r}")
