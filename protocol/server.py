"""The sending end of a conversation, without sockets or a clock."""

from contextlib import suppress

from protocol.configuration import Configuration
from protocol.data import DataBatch
from protocol.envelope import FrameType, Stamp
from protocol.errors import ProtocolError
from protocol.frames import Command, CommandFrame, ConfigurationFrame, HeaderFrame, announce
from protocol.parser import Parser

_KINDS: dict[int, FrameType] = {
    Command.SEND_CFG1: FrameType.CFG1,
    Command.SEND_CFG2: FrameType.CFG2,
    Command.SEND_CFG3: FrameType.CFG3,
}


class Server:
    """One client's view of a device. Give `receive` every read and `send` every batch, and write what they return.

    Commands to another stream id get silence, as from a real device, unless `check_idcode` is off.
    """

    def __init__(
        self, configuration: Configuration, *, header: str = "", streaming: bool = False, check_idcode: bool = True
    ) -> None:
        self.configuration = configuration
        self.header = header
        self.streaming = streaming
        self._check_idcode = check_idcode
        self._parser = Parser()
        self._wants_cfg2 = False

    def receive(self, data: bytes, now_s: float) -> bytes:
        """The answers to the commands in `data`. A request repeated within one read is answered once."""
        answers: dict[int, bytes] = {}
        for command in self.commands(data):
            if not answers.get(command):
                answers[command] = self.obey(command, now_s)
        return b"".join(answers.values())

    def commands(self, data: bytes) -> list[int]:
        """The first half of `receive`: the codes of the commands in `data` that are addressed to this stream."""
        return [
            frame.command
            for frame in self._parser.feed(data)
            if isinstance(frame, CommandFrame) and (not self._check_idcode or frame.idcode == self.configuration.idcode)
        ]

    def obey(self, command: int, now_s: float) -> bytes:
        """The second half of `receive`. Unknown and extended commands are ignored."""
        configuration = self.configuration
        stamp = Stamp.at(now_s, configuration.time_base)
        if command in (Command.START, Command.STOP):
            self.streaming = command == Command.START
        elif command == Command.SEND_HEADER:
            return HeaderFrame(configuration.idcode, self.header, stamp).encode()
        elif command in _KINDS:
            self._wants_cfg2 = command != Command.SEND_CFG3
            if command != Command.SEND_CFG2:
                with suppress(ProtocolError):
                    return ConfigurationFrame(configuration, _KINDS[command], stamp).encode()
            return announce(configuration, now_s, cut_names=self._wants_cfg2)
        return b""

    def send(self, batch: DataBatch) -> bytes:
        """The batch's frames if the client has started the stream, led by its configuration if that is new."""
        changed = batch.configuration is not self.configuration and batch.configuration != self.configuration
        self.configuration = batch.configuration
        time_s = batch.time_s[0] if len(batch) else 0.0
        lead = announce(batch.configuration, time_s, cut_names=self._wants_cfg2) if changed else b""
        return lead + batch.encode() if self.streaming else lead
