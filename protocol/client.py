"""The receiving end of a conversation, without sockets or a clock."""

from protocol.configuration import Configuration
from protocol.data import DataBatch
from protocol.envelope import HEADER, Stamp
from protocol.foreign import describe_foreign
from protocol.frames import Command, CommandFrame, DataFrame, Frame
from protocol.receiver import Receiver

_OPENING_BYTES = 4096  # kept to name a foreign protocol
_COMMAND_GAP_S = 0.05  # openPDC parses one command per read, so two are never sent together
_TRIES_PER_KIND = 2  # unanswered requests before asking for the other kind of configuration


class Client:
    """One connection: asks for the configuration, starts the stream, and asks again when the layout may have changed.

    Give `receive` every read. Call `take` for the data, then send what `poll` returns; do both a few times a second
    even in silence. It never waits for a header frame and never sends stop by itself.
    With no command channel, don't poll.
    """

    def __init__(self, idcode: int, *, prefer_cfg3: bool = False, retry_s: float = 2.0) -> None:
        self.idcode = idcode
        self._receiver = Receiver()
        self.counters = self._receiver.counters
        self._requests = (
            (Command.SEND_CFG3, Command.SEND_CFG2) if prefer_cfg3 else (Command.SEND_CFG2, Command.SEND_CFG3)
        )
        self._retry_s = retry_s
        self._opening = b""
        self._configuration: Configuration | None = None
        self._unanswered = 0
        self._has_data = False
        self._at_last_data = 0, 0  # undecodable frames and bad CRCs by then, which explain no later silence
        self._started = False
        self._last_sent: tuple[Command, float] | None = None
        self._last_request_s: float | None = None
        self._ready: list[DataBatch] = []

    @property
    def configuration(self) -> Configuration | None:
        """The stream's, which has another id than ours if the device answers to any."""
        return self._configuration

    @property
    def header(self) -> str | None:
        return self._receiver.header

    @property
    def awaiting_configuration(self) -> bool:
        configuration = self._configuration
        return configuration is None or configuration.idcode in self._receiver.waiting

    def receive(self, data: bytes) -> None:
        """Cheap: data frames are only checked and gathered. Raises ProtocolError for the 2024 edition."""
        self._watch(data, self._receiver.feed(data))

    def receive_datagram(self, data: bytes) -> None:
        """`receive` for UDP. A datagram may come between two halves of a frame on the command connection."""
        self._watch(data, self._receiver.feed(data, datagram=True))

    def _watch(self, data: bytes, frames: list[Frame]) -> None:
        if self._configuration is None:
            self._opening += data[: _OPENING_BYTES - len(self._opening)]
        for frame in frames:
            if not isinstance(frame, DataFrame):
                self._ready += self._receiver.take()
                self._note_configuration()
                break
        if not self._has_data:
            self._has_data = any(isinstance(frame, DataFrame) for frame in frames)

    def take(self) -> list[DataBatch]:
        """The data gathered since the last call. A batch's configuration is a new object only when it has changed."""
        batches = self._receiver.take()
        if self._ready:
            batches, self._ready = self._ready + batches, []
        if self._configuration is None:
            return []
        idcode = self._configuration.idcode
        if batches := [batch for batch in batches if batch.configuration.idcode == idcode]:
            self._at_last_data = self.counters.undecodable_frames, self.counters.bad_crcs
        return batches

    def finish(self) -> list[DataBatch]:
        """`take`, when the connection has ended."""
        self._ready += self._receiver.finish()
        return self.take()

    def poll(self, now_s: float) -> bytes:
        """The one command to send now, if any. `now_s` is seconds since 1970; it times retries and stamps the frame."""
        if self._last_sent and self._last_sent[0] == Command.START and abs(now_s - self._last_sent[1]) < _COMMAND_GAP_S:
            return b""
        if self.awaiting_configuration:
            if self._last_request_s is not None and abs(now_s - self._last_request_s) < self._request_wait_s():
                return b""
            request = self._requests[self._unanswered // _TRIES_PER_KIND % 2]
            self._unanswered += 1
            self._last_request_s = now_s
            return self.command(request, now_s)
        self._unanswered = 0
        overdue = (
            not self._has_data and self._last_sent is not None and abs(now_s - self._last_sent[1]) >= self._retry_s
        )
        if not self._started or overdue:
            self._started = True
            return self.command(Command.START, now_s)
        return b""

    def command(self, command: Command, now_s: float) -> bytes:
        """A command of the caller's own. Mind that openPDC may answer one client's stop by stopping every client."""
        self._last_sent = command, now_s
        idcode = self._configuration.idcode if self._configuration else self.idcode
        version = 2 if command == Command.SEND_CFG3 else 1
        return CommandFrame(idcode, command, Stamp(int(now_s)), version).encode()

    def diagnosis(self) -> str:
        """Why no data is coming, as far as the bytes tell. Ask when a wait has run out or the peer has closed."""
        counters = self.counters
        if not self._opening:
            if self._last_sent is None:
                return "nothing has arrived: check that the device sends to this address and port"
            return (
                f"the device is silent: it did not answer a request for the configuration of stream id {self.idcode}. "
                "Devices ignore a wrong id, so check the idcode, and that this port is a C37.118 output"
            )
        if self.awaiting_configuration and counters.last_problem:
            return f"the configuration cannot be read: {counters.last_problem}"
        if not counters.frames:
            return self._why_no_frames()
        ids = ", ".join(map(str, self._receiver.waiting[:5]))
        if self._configuration is None:
            seen = f"data arrives from stream id {ids}" if ids else "frames arrive"
            return (
                f"{seen}, but no CFG-2 or CFG-3 for id {self.idcode}: check the idcode, and that the device sends one"
            )
        idcode = self._configuration.idcode
        if self.awaiting_configuration or counters.undecodable_frames > self._at_last_data[0]:
            return "the data no longer matches the configuration, and the device has not sent one that does"
        if counters.bad_crcs > self._at_last_data[1]:
            return "the data frames fail their checksum: check the link, and any converter on it"
        if ids:
            return f"the configuration is of stream id {idcode}, but data arrives only from id {ids}: check the idcode"
        if self._has_data:
            return "the data stopped"
        if idcode != self.idcode:
            return f"the device answered as stream id {idcode}, not {self.idcode}, and sent no data: check the idcode"
        return (
            "the configuration came but no data. The stream may be disabled, or its data may go to a UDP channel, "
            "as an openPDC output stream's does when one is configured"
        )

    def _why_no_frames(self) -> str:
        opening, pending = self._opening, self._receiver.parser.pending_bytes
        if foreign := describe_foreign(opening):
            return f"{foreign}; check the port and the protocol"
        if self.counters.bad_crcs:
            return "the bytes look like C37.118, but fail their checksum: check the link, and any converter on it"
        if pending >= HEADER.size and not self.counters.skipped_bytes:
            size = int.from_bytes(opening[2:4])
            return f"only {pending} of the first frame's {size} bytes came: the link is slow, or drops large packets"
        return f"the bytes are not C37.118 (they start {opening[:24]!r}); check the port and the protocol"

    def _request_wait_s(self) -> float:
        return self._retry_s if self._unanswered else _COMMAND_GAP_S * 4

    def _note_configuration(self) -> None:
        known = self._receiver.configurations
        current = self._configuration.idcode if self._configuration else None
        self._configuration = next((known[key] for key in (self.idcode, current, *known) if key in known), None)
