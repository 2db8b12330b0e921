"""Against a real broker: Debian's package `mosquitto`."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager

import paho.mqtt.client as paho
import pytest

from detector.events import Event
from harness.loopback import free_port
from harness.waiting import wait_for
from pdc_plugin.errors import InputError
from pdc_plugin.sinks import Mqtt
from tests.pdc_plugin.events import outage

MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
PASSWORD = "s3cr3t-value"
needs_broker = pytest.mark.skipif(not MOSQUITTO, reason="mosquitto is not installed")


def listening(port):
    with socket.socket() as link:
        return link.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def broker(folder, port):
    subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "users", "ems", PASSWORD], check=True)
    settings = f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\npassword_file {folder / 'users'}\n"
    (folder / "broker.conf").write_text(settings)
    with subprocess.Popen([MOSQUITTO, "-c", folder / "broker.conf"], stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: listening(port))
            yield
        finally:
            process.terminate()


@needs_broker
def test_a_subscriber_receives_the_alarm(tmp_path):
    port, subscribed, messages = free_port(), [], []
    subscriber = paho.Client(paho.CallbackAPIVersion.VERSION2)
    subscriber.username_pw_set("ems", PASSWORD)
    subscriber.on_subscribe = lambda *details: subscribed.append(True)
    subscriber.on_message = lambda client, data, message: messages.append(message)
    with broker(tmp_path, port), Mqtt(f"mqtt://127.0.0.1:{port}", username="ems", password=PASSWORD) as sink:
        subscriber.connect("127.0.0.1", port)
        subscriber.subscribe("pdc-plugin/#", qos=1)
        wait_for(lambda: subscriber.loop(0.05) == 0 and subscribed)
        sink(outage())
        wait_for(lambda: subscriber.loop(0.05) == 0 and messages)
        subscriber.disconnect()
    assert (messages[0].topic, messages[0].qos) == ("pdc-plugin/line_outage", 1)
    assert Event.from_json(json.loads(messages[0].payload)) == outage()


@needs_broker
def test_an_alarm_waits_for_the_broker_and_a_wrong_password_is_named_but_not_shown(tmp_path, logged):
    port = free_port()
    with (
        Mqtt(f"mqtt://ems:{PASSWORD}@127.0.0.1:{port}") as right,
        Mqtt(f"mqtt://ems:x{PASSWORD}@127.0.0.1:{port}") as wrong,
    ):
        right(outage())
        wrong(outage())
        wait_for(lambda: right.status().failure)
        with broker(tmp_path, port):
            wait_for(lambda: right.status().delivered == 1)
            wait_for(lambda: "Not authorized" in (wrong.status().failure or ""))
    assert wrong.status().waiting == 1
    assert PASSWORD not in logged()


def test_without_the_extra_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    with pytest.raises(InputError, match=r"pip install 'pdc-plugin\[mqtt\]'"):
        Mqtt("mqtt://127.0.0.1")
