"""A PMU that sends a second of 230 kV to the first client, and stops. Usage: emulate_pmu.py [URL]"""

import sys

import numpy as np

from pdc_plugin.device import emulate
from protocol import Configuration, DataBatch, PhasorChannel, Station

layout = Configuration(idcode=1, rate_hz=30, stations=(Station("ALDER", 1, (PhasorChannel("V1"),)),))
frames = DataBatch.from_arrays(layout, np.arange(30) / 30, phasors=132_790)
emulate(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:4712", frames)
