"""Standard output and standard error on a full disk."""

import errno
import io
import json
import sys

import pytest
import structlog

from pdc_plugin.commands._printing import printer
from pdc_plugin.system.logs import configure_logging, get_logger
from tests.pdc_plugin.events import outage


class Full(io.StringIO):
    def write(self, text):
        raise OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture(autouse=True)
def configured():
    configure_logging()
    yield
    structlog.reset_defaults()


def test_a_log_line_that_cannot_be_written_fails_nothing(monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", Full())
        get_logger("a").warning("lost")
    get_logger("a").warning("kept", station="\x1b[2J\n")
    (line,) = capsys.readouterr().err.splitlines()
    assert json.loads(line)["event"] == "kept" and line.isprintable()


def test_an_event_that_cannot_be_printed_is_logged_and_does_not_stop_the_run(monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Full())
        printer(True, pytest.fail)(outage())
    assert json.loads(capsys.readouterr().err)["reason"] == "No space left on device"
