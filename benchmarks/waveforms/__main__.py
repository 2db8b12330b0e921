"""Makes the recordings, scores the monitor on them, or checks their physics."""

import argparse
from pathlib import Path

parser = argparse.ArgumentParser(prog="python -m benchmarks.waveforms", description=__doc__)
commands = parser.add_subparsers(dest="command", required=True)
making = commands.add_parser("make", help="simulate the faults, and store a site and its recordings for each day")
making.add_argument("folder", type=Path)
making.add_argument("--seed", type=int, default=0)
making.add_argument("--days", type=int, default=7)
making.add_argument("--faults", type=int, default=12, help="on each day")
scoring = commands.add_parser("score", help="analyze the recordings with three phases, and with positive sequence")
scoring.add_argument("folder", type=Path)
scoring.add_argument("--each", action="store_true", help="list what was said of each fault. The set is then not blind")
commands.add_parser("check", help="compare the waveforms with the power flow and with a short-circuit calculation")
options = parser.parse_args()
# Each imports only what it needs, as DPsim may be missing.
if options.command == "make":
    from benchmarks.waveforms.making import make_days

    make_days(options.folder, options.seed, options.days, options.faults)
elif options.command == "score":
    from benchmarks.waveforms.scoring import report

    report(options.folder, options.each)
else:
    from benchmarks.waveforms.check import check

    check()
