"""A running monitor: the thread that detects, and the threads that call back."""
