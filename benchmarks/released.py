"""The first release, which some figures are a ratio to. It is taken from the repository's history."""

import os
import subprocess
import sys
from pathlib import Path

COMMIT = "653d36f"
CHECKOUT = Path(__file__).parents[1]


def released(parent: Path) -> Path:
    if not (tree := parent / COMMIT).exists():
        tree.mkdir()
        archive = subprocess.run(["git", "archive", COMMIT], cwd=CHECKOUT, stdout=subprocess.PIPE, check=True)
        subprocess.run(["tar", "-x"], cwd=tree, input=archive.stdout, check=True)
    return tree


def python_in(tree: Path, *arguments: object, **environment: str) -> subprocess.Popen:
    """With that tree's packages, and BLAS on one thread."""
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"} | environment
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, cwd=tree, env=environment, stdout=subprocess.PIPE, text=True)


def last_line(tree: Path, *arguments: object) -> str:
    with python_in(tree, *arguments) as process:
        output = process.communicate()[0]
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return output.splitlines()[-1]
