"""Every section and key of the site file, with its default and its limits."""

import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import BeforeValidator, Field, field_validator, model_validator

from detector.encoding import ENCODING_REMEDY
from pdc_plugin.network.addresses import SOURCE_PORTS, Endpoint, has_password, parse_endpoint
from pdc_plugin.orders import check_naming
from pdc_plugin.site.fields import (
    Allowed,
    AnyCase,
    Host,
    Idcode,
    Kilovolts,
    Listed,
    NumberOrName,
    Port,
    Positive,
    Section,
    SitePath,
    Timeout,
    UtcTime,
    Variable,
    keyword,
)
from pdc_plugin.text import name_key

LOOPBACK = "127.0.0.1"
USUAL_WAIT_S = 0.5
MAX_WAIT_S = 10.0  # bounds the frames held for a slow source
MAX_RATE_HZ = 1000.0
_UNSAFE_IN_FILE_NAME = re.compile(r"^\.|[^\w .-]")
_LONGEST_NAME = 100  # leaves room for a date and a suffix in a file name

Role = Literal["read", "operate", "feed"]
ROLES: tuple[Role, ...] = get_args(Role)
_EventType = Annotated[Literal["line_outage", "disturbance", "data_quality"], AnyCase]
TokenName = Annotated[str, Field(min_length=1, max_length=_LONGEST_NAME)]


class GridSection(Section):
    model: SitePath  # a file, or a folder whose newest case is taken
    mapping: SitePath
    dynamics: SitePath | None = None
    contingencies: SitePath | None = None  # which branches trip together
    sequence: SitePath | None = None  # zero-sequence data
    learned: SitePath | None = None  # what `learn` wrote
    length_unit: Annotated[Literal["km", "mi"], AnyCase] | None = None
    coordinates: SitePath | None = None
    watch: bool = True  # whether `run` takes up a new model by itself
    areas: Annotated[tuple[NumberOrName, ...], Listed] = ()
    zones: Annotated[tuple[NumberOrName, ...], Listed] = ()
    owners: Annotated[tuple[NumberOrName, ...], Listed] = ()
    min_kv: Kilovolts | None = None


class BranchSection(Section):
    from_bus: NumberOrName
    to_bus: NumberOrName
    circuit: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, values: Any) -> Any:
        if isinstance(values, list | tuple) and len(values) in (2, 3):
            return dict(zip(("from_bus", "to_bus", "circuit"), values, strict=False))
        return values


class SourceSection(Section):
    url: str  # always the device's own address
    idcode: Idcode = 1
    name: str = ""  # made from the address when left out
    listen: str | None = None  # where UDP data arrives: a port, or a local or multicast address and a port
    commands: bool = True
    interface: str | None = None  # on which to join a multicast group
    timeout_s: Positive = 3.0  # silence after which the link counts as dead
    prefer_cfg3: bool = False
    allow_unsynchronised: bool = False
    ca_file: SitePath | None = None
    cert_file: SitePath | None = None
    key_file: SitePath | None = None
    server_name: str | None = None

    @property
    def device(self) -> Endpoint:
        return parse_endpoint(self.url, ports=SOURCE_PORTS)

    @property
    def data_endpoint(self) -> Endpoint | None:
        """Where to listen, if the data does not come back over the command channel."""
        if self.listen is not None:
            return _parse_listen(self.listen)
        return None if self.commands else Endpoint("udp", "", self.device.port)

    @model_validator(mode="before")
    @classmethod
    def _named(cls, values: Any) -> Any:
        if not isinstance(values, dict) or values.get("name"):
            return values
        address = str(values.get("url", "")).rpartition("://")[2].strip(" /")
        name = _UNSAFE_IN_FILE_NAME.sub("_", f"{address}_{values.get('idcode', 1)}")
        return values | {"name": name[-_LONGEST_NAME:].lstrip(".")}

    @field_validator("url")
    @classmethod
    def _names_a_device(cls, url: str) -> str:
        device = parse_endpoint(url, ports=SOURCE_PORTS)
        if device.is_multicast or device.host in ("", "0.0.0.0", "::"):
            raise ValueError("should name the device that sends; the address that it sends to goes in `listen`")
        return f"{device.scheme}://{device}"

    @field_validator("listen")
    @classmethod
    def _is_a_port(cls, listen: str | None) -> str | None:
        if listen is not None:
            _parse_listen(listen)
        return listen

    @field_validator("name")
    @classmethod
    def _suits_a_file(cls, name: str) -> str:
        name = unicodedata.normalize("NFC", name)
        unmarked = "".join(letter for letter in name if not unicodedata.category(letter).startswith("M"))
        if not unmarked or _UNSAFE_IN_FILE_NAME.search(unmarked) or len(name) > _LONGEST_NAME:
            rule = f"should be up to {_LONGEST_NAME} letters, digits, spaces, dots, dashes or underscores"
            if any(not each.isascii() for each in _UNSAFE_IN_FILE_NAME.findall(unmarked)):
                rule += f" (if it is, the text encoding is the likely cause: {ENCODING_REMEDY})"
            raise ValueError(rule)
        return name

    @model_validator(mode="after")
    def _keys_suit_the_transport(self) -> Self:
        scheme, data = self.device.scheme, self.data_endpoint
        if scheme != "tls" and (self.ca_file or self.cert_file or self.key_file or self.server_name):
            raise ValueError("has certificate keys, which need a tls:// url")
        if scheme == "tls" and data:
            raise ValueError("would take its data unencrypted over UDP: remove `listen`, or use a tcp:// url")
        if scheme == "sttp" and self.listen is not None:
            raise ValueError("has `listen`, but STTP's data is taken over its TCP connection")
        if self.key_file and not self.cert_file:
            raise ValueError("has a key_file but no cert_file")
        if not self.commands and scheme != "udp":
            raise ValueError("has commands = false, which needs a udp:// url")
        if self.interface and not (data and data.is_multicast):
            raise ValueError("has an interface, which needs a multicast group in `listen`")
        return self


def _parse_listen(listen: str) -> Endpoint:
    try:
        return parse_endpoint(f":{listen}" if listen.isdecimal() else listen, "udp")
    except ValueError:
        raise ValueError('should be a port such as 4713, or an address and a port such as "239.1.2.3:4713"') from None


class DetectorSection(Section):
    method: Annotated[Literal["combined", "chart", "step"], AnyCase] = "combined"
    false_alarm_days: Positive = 30.0
    sigma2: Positive | None = None
    combinations: tuple[Annotated[tuple[BranchSection, ...], Field(min_length=2)], ...] = ()
    pace_decisions: bool = True


class AlignmentSection(Section):
    wait_s: Annotated[Positive, Field(le=MAX_WAIT_S)] = USUAL_WAIT_S
    rate_hz: Annotated[Positive, Field(le=MAX_RATE_HZ)] | None = None


class LineSection(Section):
    """A branch or a circuit, by two of its buses or as `line`."""

    from_bus: NumberOrName | None = None
    to_bus: NumberOrName | None = None
    circuit: str | None = None
    line: str | None = None

    @model_validator(mode="after")
    def _is_named_once(self) -> Self:
        check_naming(self.from_bus, self.to_bus, self.line)
        return self


class BreakerSection(LineSection):
    """A digital channel with the position of one breaker of a line."""

    station: str
    channel: str
    at_bus: NumberOrName | None = None  # the end that it stands at, which is open when all of its breakers are
    source: str | None = None
    idcode: Idcode | None = None
    closed_when: Literal[0, 1] = 1
    name: str | None = None  # the model's own for the breaker, which then says its lines and their ends

    @model_validator(mode="after")
    def _is_named_once(self) -> Self:
        if self.name is None:
            check_naming(self.from_bus, self.to_bus, self.line)
        elif {self.from_bus, self.to_bus, self.circuit, self.line, self.at_bus} != {None}:
            raise ValueError("give either the breaker's name, or its line and at_bus")
        return self


class PlannedSection(LineSection):
    """A window in which a line is expected to open."""

    start: UtcTime
    end: UtcTime

    @model_validator(mode="after")
    def _runs_forwards(self) -> Self:
        if self.end <= self.start:
            raise ValueError("should have its end after its start")
        return self


class SwitchingSection(Section):
    """A table of breaker status and planned work, which `run` watches."""

    path: SitePath


class JournalSection(Section):
    path: SitePath
    keep_days: Annotated[float, Field(gt=0, le=36_500)] = 400  # a year's review, and time to hold it
    max_events: Annotated[int, Field(ge=100)] = 100_000
    evidence_mb: Annotated[float, Field(ge=0)] = 2_000  # 0 keeps no frames
    learn: bool = True  # whether `run` goes on learning

    @property
    def learned_folder(self) -> Path:
        """Where `run` keeps what it has learned."""
        return self.path.with_name(f"{self.path.name}.learned")


class HealthSection(Section):
    host: Host = LOOPBACK
    port: Port = 8471
    allow: Allowed = ()


class TokenSection(Section):
    name: TokenName  # what it does is recorded under this
    token_env: Variable
    roles: Annotated[tuple[Annotated[Role, AnyCase], ...], Listed, Field(min_length=1)]


class WebSection(Section):
    """Used by `run --web`."""

    host: Host = LOOPBACK
    port: Port = 8470
    cert_file: SitePath | None = None  # with it, HTTPS
    key_file: SitePath | None = None
    token: Annotated[tuple[TokenSection, ...], Listed] = ()
    token_env: dict[TokenName, Variable] = Field(default_factory=dict)  # tokens with every role, by their names

    def __hash__(self) -> int:
        return hash((self.host, self.port, frozenset(self.tokens)))

    @property
    def tokens(self) -> list[TokenSection]:
        unlimited = [TokenSection(name=name, token_env=each, roles=ROLES) for name, each in self.token_env.items()]
        return [*unlimited, *self.token]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("has a key_file but no cert_file")
        if repeated := [name for name, count in Counter(each.name for each in self.tokens).items() if count > 1]:
            raise ValueError(f"has two tokens called {repeated[0]!r}: remove one, or give each its own name")
        return self


class StatusStreamSection(Section):
    url: str = f"tcp://{LOOPBACK}:4722"  # not 4712, which a PDC on the same host will have taken
    allow: Allowed = ()  # needed off loopback
    idcode: Idcode = 1
    station: Annotated[str, Field(pattern=r"^[ -~]{1,16}$")] = "PDC-PLUGIN"
    rate_hz: Annotated[int, Field(ge=1, le=60)] = 10  # a standard rate at 50 and at 60 Hz
    nominal_hz: Literal[50, 60] = 60
    hold_s: Annotated[Positive, Field(le=600)] = 5.0


class _Delivering(Section):
    name: Annotated[str, Field(min_length=1)] | None = None  # the journal knows the sink by it
    types: Annotated[tuple[_EventType, ...], Listed, Field(min_length=1)] | None = None
    # These three choose among line outages.
    areas: Annotated[tuple[int, ...], Listed] = ()
    min_kv: Kilovolts | None = None
    min_probability: Annotated[float, Field(ge=0, le=1)] | None = None


class _Remote(_Delivering):
    url: str | None = Field(None, repr=False)
    url_env: Variable | None = None
    timeout_s: Timeout = 10.0
    ca_file: SitePath | None = None

    @model_validator(mode="after")
    def _has_one_url_and_no_password(self) -> Self:
        if (self.url is None) == (self.url_env is None):
            raise ValueError("give either url, or url_env to name the environment variable that holds it")
        if self.url and has_password(self.url):
            raise ValueError("url holds a password: put it in an environment variable, and name that in url_env")
        return self


class JsonLinesSection(_Delivering):
    type: Literal["jsonl"]
    path: SitePath


class SyslogSection(_Delivering):
    type: Literal["syslog"]
    url: str = "/dev/log"
    facility: Annotated[str, AnyCase] = "daemon"
    ca_file: SitePath | None = None
    cert_file: SitePath | None = None
    key_file: SitePath | None = None


class WebhookSection(_Remote):
    type: Literal["webhook"]
    token_env: Variable | None = None


class MqttSection(_Remote):
    type: Literal["mqtt"]
    topic: str = "pdc-plugin"
    username: str | None = None
    password_env: Variable | None = None
    client_id: str | None = None


class EmailSection(_Delivering):
    type: Literal["email"]
    url: str
    sender: str
    to: Annotated[tuple[str, ...], Listed, Field(min_length=1)]
    username: str | None = None
    password_env: Variable | None = None
    tls: bool = True
    ca_file: SitePath | None = None
    timeout_s: Timeout = 10.0


class PrometheusSection(Section):
    type: Literal["prometheus"]
    host: Host = LOOPBACK
    port: Port = 9471
    allow: Allowed = ()


def _with_type_as_keyword(sink: object) -> object:
    """The type picks the section, before any validator of that section can run."""
    return sink | {"type": keyword(sink["type"])} if isinstance(sink, dict) and "type" in sink else sink


DeliveringSection = JsonLinesSection | SyslogSection | WebhookSection | MqttSection | EmailSection
SinkSection = Annotated[
    DeliveringSection | PrometheusSection, Field(discriminator="type"), BeforeValidator(_with_type_as_keyword)
]


class Site(Section):
    """A site file's content, checked. Each attribute is one of its sections."""

    grid: GridSection
    source: tuple[SourceSection, ...] = ()
    detector: DetectorSection = DetectorSection()
    alignment: AlignmentSection = AlignmentSection()
    breaker: tuple[BreakerSection, ...] = ()
    planned: tuple[PlannedSection, ...] = ()
    switching: tuple[SwitchingSection, ...] = ()
    journal: JournalSection | None = None
    sink: tuple[SinkSection, ...] = ()
    health: HealthSection | None = None
    status_stream: StatusStreamSection | None = None
    web: WebSection = WebSection()

    def without_learned(self) -> Self:
        """For work that has no use for the learned file, and must not fail for want of it."""
        return self.model_copy(update={"grid": self.grid.model_copy(update={"learned": None})})

    @model_validator(mode="before")
    @classmethod
    def _single_brackets(cls, values: Any) -> Any:
        """`[source]` for `[[source]]` can mean only one thing."""
        if not isinstance(values, dict):
            return values
        lists = {key for key, field in cls.model_fields.items() if get_origin(field.annotation) is tuple}
        return {key: [value] if key in lists and isinstance(value, dict) else value for key, value in values.items()}

    @field_validator("source")
    @classmethod
    def _distinct(cls, sources: tuple[SourceSection, ...]) -> tuple[SourceSection, ...]:
        counts = Counter(name_key(source.name) for source in sources)
        if repeated := [source.name for source in sources if counts[name_key(source.name)] > 1]:
            raise ValueError(f"has two entries called {repeated[0]!r}: remove one, or give each its own name")
        return sources
