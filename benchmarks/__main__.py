"""The speed table, and the plot of time and memory against grid size. Name parts to run only those."""

import sys
import tempfile
from pathlib import Path

from benchmarks import chart, commands, decoding, large, network, quiet_frame, starting
from benchmarks.table import print_rows

PARTS = {
    "decoding": decoding,
    "chart": chart,
    "quiet_frame": quiet_frame,
    "large": large,
    "commands": commands,
    "network": network,
    "starting": starting,
}

with tempfile.TemporaryDirectory() as folder:
    print_rows(row for name in sys.argv[1:] or PARTS for row in PARTS[name].rows(Path(folder)))
