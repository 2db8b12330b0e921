"""What the tests and the benchmarks both use: sample inputs, dense twins and soak runs. It is not in the wheel."""
