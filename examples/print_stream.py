"""Prints a second of a PMU on this machine. Usage: print_stream.py [URL]"""

import sys
from itertools import islice

from pdc_plugin import Stream

for batch in islice(Stream(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:4712", idcode=1), 30):
    print(batch.configuration.stations[0].name, batch.time_s[-1], abs(batch.phasors[-1, 0]))
