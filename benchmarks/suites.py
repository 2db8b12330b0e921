"""The trial suites of the test data, scored in this process, so that parameters can be changed between runs."""

import importlib
import os
import sys
import tomllib
from collections import Counter, defaultdict
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from unittest.mock import patch

from detector import Detector
from detector.parameters import Parameters
from pdc_plugin.analysis.run import analyze
from pdc_plugin.recordings import Recording
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model
from pdc_plugin.system.parallel import in_parallel


def trials_folder() -> Path:
    folder = Path(os.environ.get("PDC_PLUGIN_TEST_DATA", "")) / "trials"
    if not (folder / "score.py").is_file():
        sys.exit("Set PDC_PLUGIN_TEST_DATA to the folder that holds trials/score.py.")
    return folder.resolve()


def scorer() -> ModuleType:
    if str(trials_folder()) not in sys.path:
        sys.path.append(str(trials_folder()))
    return importlib.import_module("score")


def suite_tables() -> dict[str, tuple[Path, dict]]:
    """Each suite's folder and settings, by its name."""
    roots = trials_folder(), trials_folder() / "days"
    return {
        name: (root, each) for root in roots for name, each in tomllib.loads((root / "suites.toml").read_text()).items()
    }


def using(parameters: Parameters) -> AbstractContextManager:
    """Detectors that are made meanwhile have these."""
    return patch.dict(Detector.__init__.__kwdefaults__, parameters=parameters)


@dataclass
class Suite:
    """Its site and recordings are written once, and scored as often as needed."""

    name: str
    folder: Path

    def __post_init__(self) -> None:
        root, table = suite_tables()[self.name]
        self.folder.mkdir(parents=True, exist_ok=True)
        self._model = load_model(load_site(scorer().write_site(root, table, self.folder, "step")))
        self._prepare()
        self.trials = list(scorer().trials(root, table))
        for at, trial in enumerate(self.trials):
            (self.folder / f"{at}.c37").write_bytes(trial.recording)

    def events(self, at: int) -> list[dict]:
        events: list = []
        analyze(self._model, [Recording(self.folder / f"{at}.c37")], events.extend)
        return [event.to_json() for event in events]

    def score(self, jobs: int | None = None) -> Counter:
        """The scorer's figures for the step test, with the parameters that are in use now."""
        self._prepare()
        score, count = scorer(), Counter()
        for trial, events in zip(self.trials, in_parallel(self.events, range(len(self.trials)), jobs), strict=True):
            for judge in (score.judge_notices, score.judge_quality, score.judge_alarms):
                judge(trial, events, count, defaultdict(list))
        return count

    def _prepare(self) -> None:
        self._model = replace(self._model)
        self._model.detector.fresh()
