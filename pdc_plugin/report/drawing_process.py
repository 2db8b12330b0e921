"""Draws one page in a process of its own: a second of matplotlib in the monitor's would hold up the frames."""

import pickle
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from detector.events import Event
from pdc_plugin.errors import InputError
from pdc_plugin.orders import NoAnswerError
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.report.neighbourhood import Sketch
from pdc_plugin.site import Site
from pdc_plugin.system.logs import configure_logging
from pdc_plugin.system.parallel import lower_priority, python_process

LONGEST_S = 45.0  # within a request's deadline


@dataclass(frozen=True)
class Job:
    reports: list[Event]
    context: list[Event]
    curves: Curves | None
    sketch: Sketch | None
    evidence: tuple[Site, Path] | None  # to analyse again, if there are no curves


def draw_elsewhere(job: Job) -> str:
    command, environment = python_process(__name__)
    try:
        done = subprocess.run(command, input=pickle.dumps(job), capture_output=True, timeout=LONGEST_S, env=environment)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise NoAnswerError(
            f"the report could not be drawn: {getattr(error, 'strerror', 'it took too long')}"
        ) from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise NoAnswerError(f"the report could not be drawn: {cause or 'its process was stopped'}")
    return done.stdout.decode()


def main() -> None:
    from pdc_plugin.report.page import render_page

    lower_priority()
    configure_logging()
    job: Job = pickle.load(sys.stdin.buffer)
    curves = job.curves
    if curves is None and job.evidence:
        from pdc_plugin.report.journal import analysed_again
        from pdc_plugin.site.model import load_model

        with suppress(InputError):
            curves = analysed_again(load_model(job.evidence[0].without_learned()), job.evidence[1], job.reports[0])
    sys.stdout.buffer.write(render_page(job.reports, job.context, curves, job.sketch).encode())
