"""Faults of links and clocks, with outages among them: `python -m benchmarks.faults [COUNT [SEED]]`."""

import sys

from harness.faults import soak

if __name__ == "__main__":
    print(soak(*map(int, sys.argv[1:] or ["1000"])))
