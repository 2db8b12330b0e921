"""Events as e-mail."""

import time
from collections import deque
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

from detector.events import Event, EventType
from pdc_plugin.errors import InputError
from pdc_plugin.journal.owed import Owed
from pdc_plugin.sinks.backlog import JournalBacklog
from pdc_plugin.sinks.delivery import CLOSE_WAIT_S, TIMEOUT_S, DeliveryError, RefusedError, Sink, SinkStatus
from pdc_plugin.sinks.letters import Letters
from pdc_plugin.sinks.side_queue import SideQueue
from pdc_plugin.sinks.smtp import PERMANENT, EnvelopeError, MailServer
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

REMEMBERED = 1000  # events, for telling news from a refinement
KEPT_PAGES = 8  # so that a retry does not draw the evidence again
EVIDENCE_WAIT_S = 15.0  # at a stop: a page takes some seconds to draw, and a service is given 30 s to end
_ALARMS: tuple[EventType, ...] = ("line_outage",)

Submit = Callable[[Event, Sequence[str]], dict[str, int]]  # as `MailServer.submit`


class Email(Sink):
    """One message for each piece of news, by default of line outages alone. Those of one event form a thread.

    `smtp://` must offer STARTTLS, unless `tls` is false; `smtps://` starts with TLS.
    `report` is `monitor.report`, whose page then follows each new or corrected alarm in a message of its own.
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
        self._server = MailServer(url, username, password, tls, ca_file, timeout_s)
        self._letters = Letters(sender, to)
        self._page = lru_cache(KEPT_PAGES)(partial(_draw, report)) if report else None
        self._said: dict[str, tuple[object, ...]] = {}
        self._firsts = deque[Event](maxlen=REMEMBERED)  # each event's first report that was mailed
        self._news = _Mailing(name, self._submit_news, self._letters.recipients, extra=False)
        evidence = _Mailing(f"{name}, evidence", self._submit_evidence, self._letters.recipients, extra=True)
        self._evidence = SideQueue(evidence.name, evidence.send, extra=True)
        self._side_queues = [*self._news.queues.values(), self._evidence, *evidence.queues.values()]

    def _follow(self, backlog: JournalBacklog) -> None:
        owed = Owed(backlog.journal, self.name, [queue.name for queue in self._side_queues])
        for queue in reversed(self._side_queues):  # each before those that add to it
            queue.keep_in(owed)
        super()._follow(backlog)

    def _start(self) -> None:
        """Python starts no thread while it exits, and an alarm may be mailed then."""
        if self._page:
            self._evidence._start()
        super()._start()

    def _wants(self, event: Event) -> bool:
        """A refined probability is not worth a message, nor a reclosure that is still on trial."""
        if not super()._wants(event):
            return False
        if event.id not in self._said and event.state != "raised":
            for report in self._filter.recall(event) or ():
                if self._is_news(report):
                    self._remember(report)
        return self._is_news(event)

    def _is_news(self, event: Event) -> bool:
        on_trial = (event.kind, event.state) == ("reclosed", "updated")
        said = self._said.get(event.id)
        return said is None or event.action is not None or (said != _gist(event) and not on_trial)

    def send(self, event: Event) -> None:
        said = self._said.get(event.id)
        if said is None and event not in self._firsts:
            self._firsts.append(event)
        self._news.send(event)
        self._remember(event)
        names_another_line = said is None or said[0] != _line(event)
        if self._page and event.type == "line_outage" and event.state != "cleared" and names_another_line:
            self._evidence(event)

    def status(self) -> SinkStatus:
        """An event counts as delivered once every recipient has it."""
        own = super().status()
        furthest_behind = max((queue.status() for queue in self._news.queues.values()), key=lambda each: each.waiting)
        return replace(
            own,
            delivered=max(own.delivered - furthest_behind.waiting, 0),
            waiting=own.waiting + furthest_behind.waiting,
            failure=own.failure or (furthest_behind.failure if furthest_behind.waiting else None),
        )

    def close(self, wait_s: float = EVIDENCE_WAIT_S) -> None:
        """As for any sink. Evidence that is being drawn is waited for, too."""
        until_s = time.monotonic() + wait_s
        super().close(min(wait_s, CLOSE_WAIT_S))
        for queue in self._side_queues:
            queue.close(max(until_s - time.monotonic(), 0))

    def _remember(self, event: Event) -> None:
        self._said[event.id] = _gist(event)
        if len(self._said) > REMEMBERED:
            del self._said[next(iter(self._said))]

    def _submit_news(self, event: Event, recipients: Sequence[str]) -> dict[str, int]:
        letter = partial(self._letters.news, event, first=event in self._firsts)
        try:
            return self._server.submit(letter(), recipients)
        except (RefusedError, EnvelopeError):
            return self._server.submit(letter(brief=True), recipients)

    def _submit_evidence(self, event: Event, recipients: Sequence[str]) -> dict[str, int]:
        """The server took the alarm from this sender, so what it refuses now is this mail."""
        try:
            if self._page is None:
                raise InputError("this sink no longer sends evidence")
            return self._server.submit(self._letters.evidence(event, self._page(event)), recipients)
        except (InputError, EnvelopeError) as error:
            raise RefusedError(str(error), for_good=True) from None


class _Mailing:
    """Mails all recipients at once. One whom the server puts off is tried from a queue of their own, in order."""

    def __init__(self, name: str, submit: Submit, recipients: Sequence[str], *, extra: bool) -> None:
        self.name = name
        self._submit = submit
        self._extra = extra
        self.queues = {
            each: SideQueue(f"{name}, for {each}", partial(self._send_late, each), extra=extra) for each in recipients
        }

    def send(self, event: Event) -> None:
        behind = [each for each, queue in self.queues.items() if queue.status().waiting]
        in_step = [each for each in self.queues if each not in behind]
        codes = self._submit(event, in_step) if in_step else {}
        refused = sorted(each for each, code in codes.items() if code >= PERMANENT)
        put_off = [each for each in codes if each not in refused]
        if len(refused) == len(self.queues):  # of news, that is a fault of the settings, and the mail waits for it
            words = "it refused every address in `to`"
            raise RefusedError(words, for_good=True) if self._extra else DeliveryError(words)
        if len(put_off) == len(self.queues):
            raise DeliveryError(f"it answered SMTP {codes[put_off[0]]} to every address in `to`")
        if refused:
            log.error("The mail server refused some recipients", sink=self.name, refused=refused)
        for each in (*behind, *put_off):
            self.queues[each](event)

    def _send_late(self, recipient: str, event: Event) -> None:
        if code := self._submit(event, [recipient]).get(recipient):
            words = f"it answered SMTP {code} to {recipient}"
            raise RefusedError(words, for_good=True) if code >= PERMANENT else DeliveryError(words)


def _draw(report: Callable[[str], str], event: Event) -> str:
    return report(event.id)


def _line(event: Event) -> str:
    return event.candidates[0].label if event.candidates else ""


def _gist(event: Event) -> tuple[object, ...]:
    extent = [(each.open_at, each.restored) for each in event.candidates[:1]]
    place = event.fault and event.fault.place
    return _line(event), event.state == "cleared", event.kind, event.planned, extent, event.open_phases, place
