"""Live streams: the transports, and what keeps them connected."""
