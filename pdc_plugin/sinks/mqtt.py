"""Events published to an MQTT broker."""

import time
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from detector.events import Event, EventType
from pdc_plugin.errors import InputError
from pdc_plugin.network.addresses import parse_address
from pdc_plugin.network.tls import tls_context
from pdc_plugin.sinks.delivery import TIMEOUT_S, DeliveryError, Sink, payload

if TYPE_CHECKING:
    from paho.mqtt.client import Client
    from paho.mqtt.reasoncodes import ReasonCode

PORTS = {"mqtt": 1883, "mqtts": 8883}
TOPIC = "pdc-plugin"
_POLL_S = 0.5


class Mqtt(Sink):
    """Publishes each event's JSON to `<topic>/<event type>` at QoS 1. It counts once the broker acknowledges it."""

    def __init__(
        self,
        url: str,
        *,
        topic: str = TOPIC,
        username: str | None = None,
        password: str | None = None,
        timeout_s: float = TIMEOUT_S,
        ca_file: str | Path | None = None,
        types: Collection[EventType] | None = None,
        name: str = "mqtt",
    ) -> None:
        super().__init__(name, types)
        try:
            import paho.mqtt.client as paho
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise InputError("the MQTT sink needs an extra: pip install 'pdc-plugin[mqtt]'") from None
        if not topic.strip("/") or set(topic) & set("+#\0"):
            raise InputError(f"topic must be a name without the wildcards + and #, not {topic!r}")
        self._new_client = partial(paho.Client, CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        self._address = address = parse_address(url, PORTS)
        self._tls = tls_context(ca_file) if address.scheme == "mqtts" else None
        self._topic = topic.rstrip("/")
        self._username, self._password = username or address.username, password or address.password
        if self._password and not self._username:
            raise InputError("a password needs a username")
        self._timeout_s = timeout_s

    def send(self, event: Event) -> None:
        # Events are days apart: a connection for each has no idle link to go stale, and no second queue.
        client = self._new_client()
        answers: list[ReasonCode] = []
        client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.append(reason)
        client.connect_timeout = self._timeout_s
        if self._username:
            client.username_pw_set(self._username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        client.connect(self._address.host, self._address.port)
        try:
            self._converse(client, until=lambda: bool(answers))
            if answers[0].is_failure:
                raise DeliveryError(f"the broker refused the connection: {answers[0]}")
            self._converse(client, until=client.publish(f"{self._topic}/{event.type}", payload(event), 1).is_published)
        finally:
            client.disconnect()

    def _converse(self, client: "Client", until: Callable[[], bool]) -> None:
        deadline = time.monotonic() + self._timeout_s
        while not until():
            if time.monotonic() > deadline:
                raise TimeoutError
            if client.loop(min(_POLL_S, self._timeout_s)) and not until():
                raise DeliveryError("the broker closed the connection")
