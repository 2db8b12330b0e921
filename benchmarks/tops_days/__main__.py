"""Makes the days, or checks their physics."""

import argparse
from pathlib import Path

from benchmarks.tops_days.check import check
from benchmarks.tops_days.making import make_days

parser = argparse.ArgumentParser(prog="python -m benchmarks.tops_days", description=__doc__)
commands = parser.add_subparsers(dest="command", required=True)
making = commands.add_parser("make", help="simulate the days, and store them in a folder")
making.add_argument("folder", type=Path)
making.add_argument("--seed", type=int, default=0)
making.add_argument("--days", type=int, default=10)
making.add_argument("--outages", type=int, default=26, help="on each day")
making.add_argument("--others", type=int, default=13, help="on each day")
checking = commands.add_parser("check", help="compare with static calculations, and plot an event of each kind")
checking.add_argument("plot", type=Path)
options = parser.parse_args()
if options.command == "make":
    make_days(options.folder, options.seed, options.days, options.outages, options.others)
else:
    check(options.plot)
