"""Waiting for another thread or process, however slow the machine."""

import time

PATIENCE_S = 120  # only a failure waits this long


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return result
