"""An event as the text of a mail."""

from collections.abc import Sequence
from contextlib import suppress
from email import policy
from email.errors import MessageError
from email.headerregistry import Address
from email.message import EmailMessage
from email.utils import formatdate

from detector.events import Event
from pdc_plugin.candidates import facts
from pdc_plugin.errors import InputError
from pdc_plugin.faults import event_facts
from pdc_plugin.sinks.delivery import delivery_key
from pdc_plugin.text import safe

MAX_SUBJECT = 160  # characters
_POLICY = policy.SMTP.clone(cte_type="7bit")  # which every server takes


class Letters:
    """Those of one event form a thread. `first` is for the first that the recipients get of it."""

    def __init__(self, sender: str, to: str | Sequence[str]) -> None:
        self._sender = _addresses("sender", [sender])
        self._to = _addresses("to", [to] if isinstance(to, str) else to)
        self.recipients = list(dict.fromkeys(each.addr_spec for each in self._to))

    def news(self, event: Event, *, first: bool, brief: bool = False) -> EmailMessage:
        """A `brief` one is little more than its subject."""
        message = self._headed(event, _opening(event, first), delivery_key(event))
        message.set_content(safe(event.message)[:MAX_SUBJECT] if brief else _body(event))
        return message

    def evidence(self, event: Event, page: str) -> EmailMessage:
        message = self._headed(event, "Evidence", f"{delivery_key(event)}.evidence")
        message["In-Reply-To"] = f"<{delivery_key(event)}@{self._sender[0].domain}>"
        message.set_content(f"The evidence for {safe(event.id)} is attached. This is no new alarm.\n")
        message.add_attachment(page, subtype="html", filename=f"{_plain(event.id)}.html")
        return message

    def _headed(self, event: Event, opening: str, key: str) -> EmailMessage:
        message = EmailMessage(_POLICY)
        domain = self._sender[0].domain
        # The library would decode what looks like an encoded word, line breaks and all.
        subject = safe(event.message.removeprefix("Planned: ")).replace("=?", "= ?")
        message["Subject"] = f"{opening}: {subject}"[:MAX_SUBJECT]
        message["From"] = self._sender
        message["To"] = self._to
        message["Date"] = formatdate(usegmt=True)
        message["Message-ID"] = f"<{key}@{domain}>"
        message["References"] = f"<{_plain(event.id)}@{domain}>"
        message["Auto-Submitted"] = "auto-generated"
        return message


def _opening(event: Event, first: bool) -> str:
    """An alarm that was held back, as by a shelving, is first heard of in an update."""
    if event.state == "cleared":
        return "Cleared"
    if event.state == "updated" and (event.action or not first):
        return "Update"
    return "Planned" if event.planned else "ALARM" if event.type == "line_outage" else "Notice"


def _plain(event_id: str) -> str:
    return "".join(letter if letter.isascii() and letter.isalnum() else "-" for letter in event_id)


def _body(event: Event) -> str:
    lines = [event.message, "", f"Onset: {event.event_time:%Y-%m-%d %H:%M:%S} UTC", f"Event: {event.id}", ""]
    if told := event_facts(event):
        lines += [*told, ""]
    for each in event.candidates:
        level = f", {each.kv:g} kV" if each.kv else ""
        lines.append(f"{each.probability:4.0%}  {each.label}{level}{facts(each)}")
    if event.candidates and len((best := event.candidates[0]).branches) > 1:
        lines += ["", f"The branches of {best.subject}:", *(f"  {each.label}" for each in best.branches)]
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
