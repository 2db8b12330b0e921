"""IEEE C37.118 (2005 and 2011) without I/O: bytes go in, frames and arrays come out, and the other way round."""

from protocol.client import Client
from protocol.configuration import Configuration
from protocol.data import DataBatch
from protocol.envelope import FrameType, Stamp
from protocol.errors import ProtocolError
from protocol.foreign import describe_foreign
from protocol.frames import Command, CommandFrame, ConfigurationFrame, DataFrame, Frame, HeaderFrame, announce
from protocol.parser import Counters, Parser
from protocol.receiver import Receiver
from protocol.server import Server
from protocol.station import AnalogChannel, DigitalWord, PhasorChannel, Station, StationDetails
from protocol.status import Stat, TimeQuality, describe_stat, describe_time_quality

__all__ = [
    "AnalogChannel",
    "Client",
    "Command",
    "CommandFrame",
    "Configuration",
    "ConfigurationFrame",
    "Counters",
    "DataBatch",
    "DataFrame",
    "DigitalWord",
    "Frame",
    "FrameType",
    "HeaderFrame",
    "Parser",
    "PhasorChannel",
    "ProtocolError",
    "Receiver",
    "Server",
    "Stamp",
    "Stat",
    "Station",
    "StationDetails",
    "TimeQuality",
    "announce",
    "describe_foreign",
    "describe_stat",
    "describe_time_quality",
]
