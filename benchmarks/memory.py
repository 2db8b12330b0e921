"""What the `run` command holds over a long run: `python -m benchmarks.memory [FRAMES]`."""

import sys
import tempfile
from pathlib import Path

from harness.memory import watch

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        found = watch(Path(temporary), int(sys.argv[1]) if len(sys.argv) > 1 else 2_000_000)
    for reading in found:
        print(", ".join(f"{value:,.0f} {name}" for name, value in reading.items()))
    print(f"growth after the first tenth: {max(each['MB'] for each in found) / found[0]['MB'] - 1:.1%}")
