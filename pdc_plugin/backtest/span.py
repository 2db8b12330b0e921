"""Detects on one span of the archive. What it gives depends only on what it is given."""

import math
import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from detector import Event
from detector.arrays import Bools
from detector.learning.lessons import Lesson
from detector.measurements.clocks.timestamps import KIND
from detector.measurements.phasing import guard
from detector.screen import ArchiveScreen
from pdc_plugin.backtest.archive import Part
from pdc_plugin.backtest.clocks import ArchiveClocks
from pdc_plugin.backtest.quality import Quality
from pdc_plugin.backtest.setup import Setup
from pdc_plugin.backtest.timeline import BLOCK_S, blocks
from pdc_plugin.backtest.watch import State, Watch
from pdc_plugin.pipeline.alignment.aligner import Aligned
from pdc_plugin.pipeline.binding import Frames
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.site.model import SiteModel

ALONE = threading.Lock()  # the threads of one Dask worker would share a model, which is not made for that


@dataclass(frozen=True)
class Handover:
    """A span runs past its nominal end to a minute that ends quietly. The next starts there."""

    time_s: float
    state: State = None
    after_gap: bool = False  # a stage may also end in a gap. The next then has no lead-in, as after a restart


@dataclass
class Findings:
    handover: Handover
    events: list[Event] = field(default_factory=list)  # on outages, clocks and phasing, and each disturbance's last
    curves: dict[str, Curves] = field(default_factory=dict)
    quality: Quality = field(default_factory=Quality)
    jumps: Counter[str] = field(default_factory=Counter)  # how often each PMU was set aside for one
    detected_frames: int = 0
    problems: list[str] = field(default_factory=list)
    lessons: list[Lesson] = field(default_factory=list)


def run_span(setup: Setup, parts: Sequence[Part], start: Handover, end_s: float, limit_s: float) -> Findings:
    """`parts` are whole until `limit_s`. If it cannot hand over by then, or by their end, it does so at infinity."""
    with ALONE:
        found, model = Findings(start), setup.model_at(0.0)
        voltages, phasors = len(model.mapping.voltages), len(model.mapping.entries)
        watch = Watch(setup, start.state, found.problems, start.after_gap)
        screen, until_s, at_gap = model.detector.screen(), math.inf, False
        clocks = ArchiveClocks(model, max(start.time_s, setup.since_s))
        for start_s, block in clocks.sift(blocks(parts, start.time_s - BLOCK_S, model, setup.options, found.problems)):
            if start_s < start.time_s:
                if not start.after_gap:
                    watch.lead_in(block)
                continue
            if start_s > setup.until_s + BLOCK_S or start_s + BLOCK_S > limit_s:
                break
            if start_s >= setup.stop_s and watch.has_gap_until(block.time_s[0]):
                until_s, at_gap = start_s, True
                break
            clocks.report()
            marks = _marks(screen, watch.with_past(block, screen.margin(block.rate_hz)), model)
            marks = marks[-len(block.time_s) :]
            watch.add(
                block, marks | setup.learning_plan.marks(block.time_s, block.rate_hz) if setup.learning_plan else marks
            )
            rows = slice(*block.time_s.searchsorted([setup.since_s, setup.until_s]))
            found.quality.add_block(Aligned(block.time_s[rows], block.values[rows], block.rate_hz), voltages, phasors)
            next_s = start_s + BLOCK_S
            can_end = watch.can_hand_over(next_s) or (next_s >= setup.stop_s and watch.is_calm())
            if next_s >= end_s and can_end and clocks.can_hand_over:
                until_s = next_s
                break
        found.handover = Handover(until_s, watch.finish_at_gap() if at_gap else watch.finish(), at_gap)
        found.curves, found.detected_frames, found.lessons = watch.curves, watch.frames, watch.lessons
    last_words = {each.id: each for each in watch.events if each.type == "disturbance" and each.state != "cleared"}
    found.events = [each for each in watch.events if each.type == "line_outage" or last_words.get(each.id) is each]
    mistimed = [each for each in (*clocks.events, *watch.events) if each.kind == KIND]
    found.events += mistimed
    found.problems += [each.message for each in mistimed if each.state != "cleared"]
    found.events += {each.message: each for each in watch.events if each.kind == guard.KIND}.values()
    jumps = (each for each in watch.events if each.state == "raised" and each.kind in ("sensor", "clock"))
    found.jumps, found.problems = (
        Counter(pmu for each in jumps for pmu in each.pmus),
        list(dict.fromkeys(found.problems)),
    )
    return found


def _marks(screen: ArchiveScreen, block: Aligned, model: SiteModel) -> Bools:
    """Also where a breaker's contact changes."""
    frames = Frames.of(block.values, model)
    marks = screen.marks(block.time_s, frames.phasors, block.rate_hz, frames.unbalance[:, 1])
    for contact in frames.contacts.real.T:
        heard = np.flatnonzero(np.isfinite(contact))
        marks[heard[1:][np.diff(contact[heard]) != 0]] = True
    return marks
