"""Events to send, and a webhook on loopback to receive them."""

import json
import socket
import threading
import time
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from detector.events import Candidate, Event, utc

START_S = 1_767_225_600  # 2026-01-01
PATIENCE_S = 60


def outage(number=0, state="raised", **changes):
    candidates = (Candidate(17, 27, probability=0.98, flow_mw=24.5), Candidate(26, 27, probability=0.02))
    onset_s = START_S + number
    event = Event("line_outage", state, f"line_outage-{number}", utc(onset_s), utc(onset_s + 0.1))
    return replace(event, **{"message": "Line 17-27 opened.", "candidates": candidates} | changes)


def notice(number=0, state="raised", type="disturbance", **changes):
    return outage(number, state, type=type, id=f"{type}-{number}", **{"candidates": ()} | changes)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Receiver(ThreadingHTTPServer):
    """Answers with each status of `script` and then with `status`. A function in the script answers for itself."""

    def __init__(self, script=(), status=200, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}"
        self.script, self.status = list(script), status
        self.requests, self.accepted = [], []
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *details):
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """Senders hang up in the middle on purpose."""

    @property
    def ids(self):
        return [body["id"] for body in self.accepted]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append((self.path, self.headers, body))
        answer = self.server.script.pop(0) if self.server.script else self.server.status
        if callable(answer):
            answer(self)
            return
        if answer < 300:
            self.server.accepted.append(body)
        self.send_response(answer)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *details):
        pass
