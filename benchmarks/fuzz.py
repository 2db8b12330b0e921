"""Coverage-guided fuzzing of one reader with atheris: `python -m benchmarks.fuzz TARGET SECONDS [FOLDER]`.

Anything but the reader's own error stops it, and so does a slow input or a gigabyte of memory. The input is then left
in FOLDER; make it a test.
"""

import logging
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(
    include=["protocol", "pdc_plugin", "detector"], exclude=["detector.sparse", "detector.step", "detector.chart"]
):
    import pdc_plugin.recordings.capture  # these are otherwise imported on first use, and so not instrumented
    import pdc_plugin.recordings.comtrade.reader
    import pdc_plugin.recordings.table.parquet
    import pdc_plugin.recordings.table.reader  # noqa: F401
    from harness.readers import TARGETS, attempt

if __name__ == "__main__":
    logging.disable()
    warnings.simplefilter("ignore")
    name, seconds, *kept = sys.argv[1:]
    folder = Path(kept[0] if kept else tempfile.mkdtemp(), name)
    (corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(TARGETS[name].seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    limits = [f"-max_total_time={seconds}", "-timeout=20", "-rss_limit_mb=1024", "-max_len=12000"]
    atheris.Setup(
        [sys.argv[0], str(corpus), *limits, f"-artifact_prefix={folder}/"], lambda data: attempt(name, data, folder)
    )
    atheris.Fuzz()
