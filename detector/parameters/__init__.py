"""Every number that detection depends on. Code reads them where it uses them, as in `Priors.line`.

Compiled kernels take theirs as arguments, because numba would freeze a global into its cache on disk.
"""

from detector.parameters.network import (
    Machines,
    Tracking,
)
from detector.parameters.posterior import (
    Corrections,
    FaultModel,
    ModelUncertainty,
    Priors,
    Screening,
    SearchBudget,
    Sizes,
    SwingModel,
)
from detector.parameters.reporting import Ranking, Thresholds
from detector.parameters.step import Measuring, Timing
from detector.parameters.whole import SHIPPED, Parameters

__all__ = [
    "SHIPPED",
    "Corrections",
    "FaultModel",
    "Machines",
    "Measuring",
    "ModelUncertainty",
    "Parameters",
    "Priors",
    "Ranking",
    "Screening",
    "SearchBudget",
    "Sizes",
    "SwingModel",
    "Thresholds",
    "Timing",
    "Tracking",
]
