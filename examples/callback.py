"""Calls a function when a line opens. Here the frames come from a recording; a site's [[source]] works the same."""

from pathlib import Path

from pdc_plugin import Monitor
from pdc_plugin.recordings import Recording

FOLDER = Path(__file__).parent.parent / "fixtures/new_england"

monitor = Monitor.from_file(FOLDER / "offline.toml")
monitor.add_source(Recording(FOLDER / "trip.c37"))


@monitor.on_alarm
def page(alarm):
    best = alarm.candidates[0]
    print(f"{alarm.state}: line {best.label} at {alarm.event_time:%H:%M:%S.%f}, probability {best.probability:.2f}")


monitor.run()  # returns when the recording ends, since the site has no live source
