"""The protocol library alone: prints a second of a PMU on this machine. Usage: read_stream.py [PORT]"""

import socket
import sys
import time

import numpy as np

from protocol import Client

client, frames = Client(idcode=1), 0
with socket.create_connection(("127.0.0.1", int(sys.argv[1]) if len(sys.argv) > 1 else 4712), timeout=3) as link:
    while frames < 30:
        link.sendall(client.poll(time.time()))  # asks for the configuration, then starts the stream
        if not (data := link.recv(65536)):
            sys.exit(client.diagnosis())
        client.receive(data)
        for batch in client.take():
            frames += len(batch)
            print(batch.configuration.stations[0].name, batch.time_s[-1], np.abs(batch.phasors[-1, 0]))
