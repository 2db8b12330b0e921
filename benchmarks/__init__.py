"""Speed and soak measurements. `python -m benchmarks` prints the speed table; see docs/performance.md."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
