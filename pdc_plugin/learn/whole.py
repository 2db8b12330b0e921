"""`learn`, from its arguments to its files."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from detector.events import iso_time, utc
from detector.learning.audit import Finding, findings
from detector.learning.learned import Learned
from pdc_plugin.backtest.labels import corrections, logged_labels
from pdc_plugin.backtest.learning_plan import DataTime, TimedLabel
from pdc_plugin.backtest.outage_log import Logged
from pdc_plugin.backtest.outputs import check_learned_output, check_writable
from pdc_plugin.backtest.progress import Progress
from pdc_plugin.backtest.setup import Setup
from pdc_plugin.backtest.stage import data_time
from pdc_plugin.backtest.survey import Bar, Survey
from pdc_plugin.backtest.workers import choose_workers
from pdc_plugin.errors import InputError
from pdc_plugin.learn.inputs import Inputs, find_inputs
from pdc_plugin.learn.passes import Passes
from pdc_plugin.learn.timelines import time_lines
from pdc_plugin.report.audit import audit_page
from pdc_plugin.service.lessons import is_from_the_future
from pdc_plugin.site.learned import write_learned
from pdc_plugin.site.model import SiteModel
from pdc_plugin.system.files import replacing
from pdc_plugin.system.logs import get_logger
from pdc_plugin.system.parallel import cores

log = get_logger(__name__)

WORTH_PROCESSES_BYTES = 2_000_000  # fewer are done before another process has started


@dataclass(frozen=True)
class Request:
    paths: Sequence[str]
    output: Path
    report: Path | None = None
    logged: Sequence[Logged] = ()
    not_recordings: Sequence[Path] = ()  # the user's other files, in case they are in the archive's folder
    slack_s: float = 30.0  # by which a logged time may be off
    span_s: float = 3600.0
    jobs: int | None = None
    scheduler: str | None = None


@dataclass(frozen=True)
class Result:
    learned: Learned
    model: SiteModel  # in whose words it is: that of the newest frames
    findings: list[Finding]
    summary: dict[str, Any]
    refused: bool  # a file that was given by its own name could not be used, or not all of it


def learn(setup: Setup, request: Request, bar: Bar) -> Result:
    """Raises `InputError`, and writes nothing, if there is nothing to learn from."""
    _check_outputs(setup, request)
    own = [each for _, each in setup.site.grid if isinstance(each, Path) and each.is_file()]
    inputs = find_inputs(request.paths, setup.site, [*request.not_recordings, *own, request.output])
    setup = _for_learning(setup)
    with closing(choose_workers(_jobs(inputs, request), request.scheduler)) as workers:
        with TemporaryDirectory(prefix="pdc-plugin-") as folder:
            survey = Survey(setup, inputs.files, workers, Progress(Path(folder)), bar)
        survey.note(inputs.problems)
        _leave_out_the_future(survey)
        data, lines = data_time(setup, survey.parts), time_lines(setup, survey.parts, workers)
        model = setup.model_at(data.last_s)
        for warning in model.warnings:
            log.warning(warning)
        labels = _labels(setup, request, inputs.journals, data)
        learned, tally = Passes(setup, survey, lines, labels, request.span_s, workers).run(model, bar)
    seconds = sum(each.data.total_s for each in lines)
    if not tally.events and not tally.quiet:
        raise InputError(
            f"there is nothing to learn from in these {seconds:.0f} s of frames, so {request.output} is left as it "
            "was. It takes an event, or some quiet seconds that fit the model: `pdc-plugin check --data` tries that"
        )
    write_learned(request.output.resolve(), learned)
    if request.report:
        with replacing(request.report) as partial:
            partial.write_text(audit_page(learned, model), encoding="utf-8")
    found = findings(learned, model.detector.basis)
    summary = {
        "files": survey.files,
        "time_lines": len(lines),
        "hours": round(seconds / 3600, 4),
        "from": iso_time(utc(max(survey.parts[0].first_s, setup.since_s))),
        "to": iso_time(utc(data.last_s)),
        "events": tally.events,
        "labelled": tally.labelled,
        "quiet_stretches": tally.quiet,
        "estimates": len(learned.estimates),
        "findings": len(found),
        "passed_over": survey.problems,
        "output": str(request.output),
        "report": request.report and str(request.report),
    }
    refused = any(each.problems for file, each in survey.contents.items() if file.name in inputs.named)
    return Result(learned, model, found, summary, refused or bool(inputs.problems))


def _check_outputs(setup: Setup, request: Request) -> None:
    check_learned_output(request.output, setup.site)
    if (report := request.report) is None:
        return
    check_writable(report)
    if report.resolve() == request.output.resolve():
        raise InputError(f"{report}: --report and --output need a file each")
    if report.exists() and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{report}: this is no page, and would be overwritten; give another --report")


def _for_learning(setup: Setup) -> Setup:
    """Lessons come from the step test, whichever method the site raises its alarms with."""
    detector = setup.site.detector.model_copy(update={"method": "step"})
    return replace(setup, site=setup.site.model_copy(update={"detector": detector})).for_spans()


def _leave_out_the_future(survey: Survey) -> None:
    """One wrong clock would make all else seem old. If every frame is from the future, this host's is the wrong one."""
    if sound := [each for each in survey.parts if not is_from_the_future(each.last_s)]:
        wrong = (each for each in survey.parts if is_from_the_future(each.last_s))
        survey.note([f"{each.file.name}: its time is in the future: {iso_time(utc(each.last_s))}" for each in wrong])
        survey.parts = sound


def _jobs(inputs: Inputs, request: Request) -> int:
    """One file is not shared between processes."""
    is_little = sum(each.size_bytes for each in inputs.files) < WORTH_PROCESSES_BYTES
    return min(request.jobs or (1 if is_little else cores()), len(inputs.files))


def _labels(setup: Setup, request: Request, journals: Sequence[Path], data: DataTime) -> list[TimedLabel]:
    labels = logged_labels(setup, request.logged, request.slack_s, data)
    if request.logged and not labels:
        log.warning("No row of the log names a line of the model at a time with data. Check --log-timezone")
    for journal in journals:
        try:
            labels += corrections(setup, journal, data)
        except InputError as error:
            log.warning("The journal's corrections are not used", reason=str(error))
    return labels
