"""What every span of one backtest shares. It goes to each worker, which loads the models itself."""

import hashlib
import math
import re
from bisect import bisect_right
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo
from functools import cached_property, lru_cache
from pathlib import Path

from detector.learning.learned import NOTHING_LEARNED, Learned
from pdc_plugin.backtest.learning_plan import LearningPlan
from pdc_plugin.errors import InputError
from pdc_plugin.recordings import CsvOptions
from pdc_plugin.site import Site
from pdc_plugin.site.cases import CASE_SUFFIXES, MAX_FALLBACKS
from pdc_plugin.site.learned import learned_text
from pdc_plugin.site.model import SiteModel, load_model
from pdc_plugin.system.storage import Stored, files_under, is_url, local_copy

_DATED = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?:[-T_ .]?(\d\d)(?:[-_:.h]?(\d\d)(?:[-_:.]?(\d\d))?)?)?(?!\d)"
    r"(?P<utc>[-_ ]?(?i:Z|UTC)(?![-+A-Za-z]))?"
)


@dataclass(frozen=True, order=True)
class Case:
    from_s: float
    file: Stored


@dataclass(frozen=True)
class Taught:
    """A learned state, with a name by which a worker knows it again."""

    name: str
    learned: Learned = field(compare=False, repr=False)

    @classmethod
    def of(cls, learned: Learned) -> "Taught":
        return cls(hashlib.sha256(ascii(learned_text(learned)).encode()).hexdigest(), learned)


UNTAUGHT = Taught("", NOTHING_LEARNED)


@dataclass(frozen=True)
class Setup:
    site: Site
    cases: tuple[Case, ...]  # in order of time
    options: CsvOptions
    screened: bool = True
    since_s: float = 0.0
    until_s: float = math.inf
    taught: Taught = UNTAUGHT  # the workers never read the site's learned file
    learning_plan: LearningPlan | None = None  # with one, the spans make lessons

    @property
    def stop_s(self) -> float:
        """Of the stage."""
        return self.learning_plan.stop_s if self.learning_plan else math.inf

    def covers(self, time_s: float) -> bool:
        return self.since_s <= time_s < self.until_s

    @cached_property
    def site_files(self) -> tuple[Stored, ...]:
        """Those that go with every case, such as the mapping, as they were when this was first asked for."""
        paths = (path for key, path in self.site.grid if isinstance(path, Path) and key != "model")
        return tuple(file for path in paths if path.exists() for file in files_under(str(path)))

    def case_at(self, time_s: float) -> int:
        """The last one before that time, or else the first."""
        return max(bisect_right(self.cases, time_s, key=lambda case: case.from_s) - 1, 0)

    def model_at(self, time_s: float, problems: list[str] | None = None) -> SiteModel:
        """With nothing learned. A case that cannot be used is noted in `problems`, and a neighbour is taken."""
        at, failures = self.case_at(time_s), list[str]()
        others = [*range(at - 1, max(at - 1 - MAX_FALLBACKS, -1), -1), *range(at + 1, at + 1 + MAX_FALLBACKS)]
        for each in (each for each in [at, *others] if each < len(self.cases)):
            found = _loaded(self.site, self.cases[each].file, self.site_files)
            if isinstance(found, SiteModel):
                if problems is not None:
                    problems += [f"{failure}. Another case is used in its place" for failure in failures]
                return found
            failures.append(found)
        raise InputError(failures[0])

    def taught_model_at(self, time_s: float, problems: list[str] | None = None) -> SiteModel:
        model = self.model_at(time_s, problems)
        return model if self.taught == UNTAUGHT else _knowing(model, self.taught).at(time_s)

    def for_spans(self) -> "Setup":
        """The chart has no say in which line is named while the step test runs, and takes most of the time."""
        detector, screened = self.site.detector, self.screened and self.site.detector.method != "chart"
        detector = detector.model_copy(update={"method": "step"}) if screened else detector
        site = self.site.without_learned().model_copy(update={"detector": detector, "sink": ()})
        return replace(self, site=site, screened=screened)


@lru_cache(2)
def _knowing(model: SiteModel, taught: Taught) -> SiteModel:
    return model.knowing(taught.learned)


@lru_cache(2 + MAX_FALLBACKS)
def _loaded(site: Site, case: Stored, _site_files: tuple[Stored, ...]) -> SiteModel | str:
    """A cluster's workers outlive a run, so a model is kept only for as long as all its files are the same."""
    try:
        model = load_model(site, local_copy(case.name), NOTHING_LEARNED)
        model.detector.fresh()
    except (InputError, OSError) as error:
        return str(error)
    return model


def dated_cases(place: str, zone: tzinfo | None) -> tuple[Case, ...]:
    """Of a folder, each from the time in its name, such as `se_20260131_1405.raw`."""
    try:
        files = files_under(place if is_url(place) else str(Path(place).absolute()))
    except OSError as error:
        raise InputError(f"{place}: cannot be read: {error.strerror}; check the path") from None
    if len(files) != 1:
        files = [
            each for each in files if each.name.lower().endswith(CASE_SUFFIXES) and Path(each.name).name[0] not in ".~"
        ]
    if not files:
        raise InputError(f"{place} is a folder with no case in it: their names end in {', '.join(CASE_SUFFIXES)}")
    if len(files) == 1:
        return (Case(0.0, files[0]),)
    return tuple(sorted(Case(_time_in_name(each.name, place, zone or UTC), each) for each in files))


def _time_in_name(name: str, folder: str, zone: tzinfo) -> float:
    """The folders below `folder` may hold the date, as in `2026/01/31/1405.raw`."""
    below = name.rpartition(Path(folder).name)[2] if Path(name).parent.name != Path(folder).name else ""
    for text in (Path(name).name, re.sub(r"[/\\]", "_", below)):
        if found := _DATED.search(text):
            year, month, day, hour, minute, second = (int(each or 0) for each in found.groups()[:6])
            clock = UTC if found["utc"] else zone
            try:
                return datetime(year, month, day, hour, minute, second, tzinfo=clock).timestamp()
            except ValueError:
                continue
    raise InputError(f"{name}: each of several cases needs its date in its name, as in se_20260131_1405.raw")
