"""The grid as a linear network: its impedances, how sensors see it, and its present switching."""
