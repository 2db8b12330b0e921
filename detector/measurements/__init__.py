"""The readings as both methods, the health checks and the oscillation watch see them."""
