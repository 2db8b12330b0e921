"""From a window of frames to the probability of each cause. `posterior.score` is the way in, and is pure.

Vectors of n complex changes are handled as 2n reals: the real and the imaginary part of each channel in turn.
"""
