"""Faults on the 39-bus grid, solved as three-phase waveforms by DPsim and reported by class P PMUs.

    python -m benchmarks.waveforms make FOLDER --seed 2027
    python -m benchmarks.waveforms score FOLDER

Scoring does not need DPsim.
"""
