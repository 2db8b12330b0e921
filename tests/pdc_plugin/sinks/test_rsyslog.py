"""Against a real receiver that requires client certificates: Debian's packages `rsyslog` and `rsyslog-gnutls`."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager

import pytest
import trustme

from harness.loopback import free_port
from harness.waiting import wait_for
from pdc_plugin.sinks import Syslog, syslog
from tests.pdc_plugin.events import outage

RSYSLOGD = shutil.which("rsyslogd", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
SETTINGS = """
global(DefaultNetstreamDriver="gtls" DefaultNetstreamDriverCAFile="{folder}/ca.pem"
       DefaultNetstreamDriverCertFile="{folder}/server.pem" DefaultNetstreamDriverKeyFile="{folder}/server.pem")
module(load="imtcp" StreamDriver.Mode="1" StreamDriver.AuthMode="x509/name" PermittedPeer=["{peer}"])
input(type="imtcp" address="127.0.0.1" port="{port}")
*.* action(type="omfile" file="{folder}/messages")
"""
pytestmark = pytest.mark.skipif(not RSYSLOGD, reason="rsyslog is not installed")


def listening(port):
    with socket.socket() as link:
        return link.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def receiver(folder, port, peer):
    (folder / "rsyslog.conf").write_text(SETTINGS.format(folder=folder, port=port, peer=peer))
    with subprocess.Popen([RSYSLOGD, "-n", "-f", folder / "rsyslog.conf", "-i", folder / "pid"]) as process:
        try:
            wait_for(lambda: listening(port))
            yield
        finally:
            process.terminate()


def test_an_alarm_that_is_refused_is_not_counted_and_arrives_once_it_is_allowed(tmp_path, monkeypatch):
    monkeypatch.setattr(syslog, "ADMISSION_S", 2.0)
    authority, port, messages = trustme.CA(), free_port(), tmp_path / "messages"
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for file, name in (("server.pem", "127.0.0.1"), ("client.pem", "monitor.example")):
        authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(tmp_path / file)
    url, keys = f"tls://127.0.0.1:{port}", {"ca_file": tmp_path / "ca.pem"}
    with Syslog(url, cert_file=tmp_path / "client.pem", **keys) as known, Syslog(url, **keys) as anonymous:
        with receiver(tmp_path, port, "other.example"):
            known(outage(1))
            anonymous(outage(2))
            wait_for(lambda: known.status().failure and anonymous.status().failure)
        assert known.status().delivered == 0
        with receiver(tmp_path, port, "monitor.example"):
            wait_for(lambda: known.status().delivered and "line_outage-1" in messages.read_text())
    assert anonymous.status().delivered == 0 and "line_outage-2" not in messages.read_text()
