"""The trial suites of the test data, scored in this process, so that parameters can be changed between runs."""

import importlib
import os
import sys
import tomllib
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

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


@dataclass
class Suite:
    """Its site and recordings are written once, and scored as often as needed."""

    name: str
    folder: Path

    def __post_init__(self) -> None:
        root, table = suite_tables()[self.name]
        self.folder.mkdir(parents=True, exist_ok=True)
        self._model = load_model(load_site(scorer().write_site(root, table, self.folder, "step")))
        self._trials = list(scorer().trials(root, table))
        for at, trial in enumerate(self._trials):
            (self.folder / f"{at}.c37").write_bytes(trial.recording)

    def score(self, jobs: int | None = None) -> Counter:
        """The scorer's figures for the step test, with the parameters as they are now."""
        model, score, count = replace(self._model), scorer(), Counter()
        model.detector.fresh()

        def run(at: int) -> list[dict]:
            events: list = []
            analyze(model, [Recording(self.folder / f"{at}.c37")], events.extend)
            return [event.to_json() for event in events]

        for trial, events in zip(self._trials, in_parallel(run, range(len(self._trials)), jobs), strict=True):
            for judge in (score.judge_notices, score.judge_quality, score.judge_alarms):
                judge(trial, events, count, defaultdict(list))
        return count
