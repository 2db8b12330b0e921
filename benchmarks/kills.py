"""`kill -9` at random moments while alarms flow to a webhook: `python -m benchmarks.kills [COUNT]`."""

import sys
import tempfile
from pathlib import Path

from harness.kills import survive

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        figures = survive(Path(temporary), int(sys.argv[1]) if len(sys.argv) > 1 else 50)
    print("{} alarm reports journalled, {} never delivered, {} delivered twice".format(*figures))
