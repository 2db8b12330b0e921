"""Every number that detection depends on. Code reads them where it uses them, as in `Priors.line`.

Compiled kernels take theirs as arguments, because numba would freeze a global into its cache on disk.
"""

from detector.parameters.chart import ChartTuning
from detector.parameters.measurements import Buffering, ClockWatch, OscillationWatch, SensorHealth
from detector.parameters.network import (
    Comparing,
    Islanding,
    Machines,
    OperatingPoint,
    Partition,
    Reducing,
    TopologyChecks,
    Tracking,
)
from detector.parameters.planning import MappingCheck, Planning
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
from detector.parameters.reporting import AlarmTiming, BreakerStatus, Ranking, Thresholds
from detector.parameters.step import ArchiveScreen, Measuring, Pickup, Timing, TriggerTuning
from detector.parameters.whole import SHIPPED, Parameters

__all__ = [
    "SHIPPED",
    "AlarmTiming",
    "ArchiveScreen",
    "BreakerStatus",
    "Buffering",
    "ChartTuning",
    "ClockWatch",
    "Comparing",
    "Corrections",
    "FaultModel",
    "Islanding",
    "Machines",
    "MappingCheck",
    "Measuring",
    "ModelUncertainty",
    "OperatingPoint",
    "OscillationWatch",
    "Parameters",
    "Partition",
    "Pickup",
    "Planning",
    "Priors",
    "Ranking",
    "Reducing",
    "Screening",
    "SearchBudget",
    "SensorHealth",
    "Sizes",
    "SwingModel",
    "Thresholds",
    "Timing",
    "TopologyChecks",
    "Tracking",
    "TriggerTuning",
]
