"""The `pdc-plugin` program in a process of its own."""

import subprocess
import sys

PROGRAM = (sys.executable, "-m", "pdc_plugin")


def heavy_imports(arguments: list[str]) -> set[str]:
    command = [sys.executable, "-X", "importtime", "-m", "pdc_plugin", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines} & {"scipy", "numba"}
