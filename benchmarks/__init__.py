"""Speed and soak measurements. `python -m benchmarks` prints the speed table."""
