"""The site file's sections for the journal, the sinks, the health endpoint, the page and the status stream."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from pdc_plugin.sections import Idcode, Positive, Section, SitePath
from pdc_plugin.sources.section import checked_host

LOOPBACK = "127.0.0.1"
Host = Annotated[str, AfterValidator(checked_host)]
Port = Annotated[int, Field(ge=0, le=65_535)]  # 0 takes any free port, and the log names it
Timeout = Annotated[float, Field(gt=0, le=600)]
Variable = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]  # the name of an environment variable


class JournalSection(Section):
    path: SitePath
    keep_days: Annotated[float, Field(gt=0, le=36_500)] = 400  # a year's review, and time to hold it
    max_events: Annotated[int, Field(ge=100)] = 100_000
    evidence_mb: Annotated[float, Field(ge=0)] = 2_000  # 0 keeps no frames


class HealthSection(Section):
    host: Host = LOOPBACK
    port: Port = 8471


class WebSection(Section):
    """Used by `run --web`."""

    host: Host = LOOPBACK
    port: Port = 8470


class StatusStreamSection(Section):
    url: str = f"tcp://{LOOPBACK}:4722"  # not 4712, which a PDC on the same host will have taken
    idcode: Idcode = 1
    station: Annotated[str, Field(pattern=r"^[ -~]{1,16}$")] = "PDC-PLUGIN"
    rate_hz: Annotated[int, Field(ge=1, le=60)] = 10  # a standard rate at 50 and at 60 Hz
    nominal_hz: Literal[50, 60] = 60
    hold_s: Annotated[Positive, Field(le=600)] = 5.0


class _Delivering(Section):
    name: Annotated[str, Field(min_length=1)] | None = None  # the journal knows the sink by it
    types: Annotated[tuple[Literal["line_outage", "disturbance", "data_quality"], ...], Field(min_length=1)] | None = (
        None
    )


class _Remote(_Delivering):
    url: str | None = Field(None, repr=False)
    url_env: Variable | None = None
    timeout_s: Timeout = 10.0
    ca_file: SitePath | None = None

    @model_validator(mode="after")
    def _has_one_url_and_no_password(self) -> Self:
        if (self.url is None) == (self.url_env is None):
            raise ValueError("give either url, or url_env to name the environment variable that holds it")
        if self.url and _has_password(self.url):
            raise ValueError("url holds a password: put it in an environment variable, and name that in url_env")
        return self


class JsonLinesSection(_Delivering):
    type: Literal["jsonl"]
    path: SitePath


class SyslogSection(_Delivering):
    type: Literal["syslog"]
    url: str = "/dev/log"
    facility: str = "daemon"
    ca_file: SitePath | None = None


class WebhookSection(_Remote):
    type: Literal["webhook"]
    token_env: Variable | None = None


class MqttSection(_Remote):
    type: Literal["mqtt"]
    topic: str = "pdc-plugin"
    username: str | None = None
    password_env: Variable | None = None


class PrometheusSection(Section):
    type: Literal["prometheus"]
    host: Host = LOOPBACK
    port: Port = 9471


DeliveringSection = JsonLinesSection | SyslogSection | WebhookSection | MqttSection
SinkSection = Annotated[DeliveringSection | PrometheusSection, Field(discriminator="type")]


def _has_password(url: str) -> bool:
    try:
        return urlsplit(url).password is not None
    except ValueError:
        return False  # The sink refuses it, in words that do not quote it.
