"""Method 1: the control chart on J(θ) of Yang, Chen and Zhai."""

from detector.chart.chart import Chart, threshold

__all__ = ["Chart", "threshold"]
