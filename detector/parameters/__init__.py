"""Every number that detection depends on, as one frozen value that is passed in.

Compiled kernels take theirs as arguments, because numba would freeze a global into its cache on disk.
"""

from detector.parameters.whole import SHIPPED, Parameters

__all__ = ["SHIPPED", "Parameters"]
