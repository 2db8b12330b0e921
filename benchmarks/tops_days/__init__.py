"""Ordinary days on the Nordic 44 grid, simulated by `tops`, which shares no code with this project's simulator.

    python -m benchmarks.tops_days make FOLDER --seed 2027
    python -m benchmarks.tops_days check PLOT.png

    for path in stored_events(folder):
        trial = reported(path)

Reading the events does not need `tops`.
"""

from benchmarks.tops_days.fleet import Trial, reported
from benchmarks.tops_days.storage import Opening, Truth, stored_events

__all__ = ["Opening", "Trial", "Truth", "reported", "stored_events"]
