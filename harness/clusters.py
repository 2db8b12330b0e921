"""A Dask scheduler and its workers, as processes on loopback."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from distributed import Client

from harness.loopback import free_port
from harness.waiting import PATIENCE_S


@contextmanager
def cluster(workers: int) -> Iterator[tuple[str, list[subprocess.Popen]]]:
    """Yields the scheduler's address and the workers."""
    address, quiet = f"tcp://127.0.0.1:{free_port()}", ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--host", address]]
    commands += [["worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]] * workers
    with ExitStack() as stack:
        processes = []
        for command in commands:
            line = [sys.executable, "-m", "dask", *command, *quiet]
            processes.append(stack.enter_context(subprocess.Popen(line, stderr=subprocess.DEVNULL)))
            stack.callback(processes[-1].kill)
        with Client(address, timeout=PATIENCE_S, set_as_default=False) as client:
            client.wait_for_workers(workers, PATIENCE_S)
        yield address, processes[1:]
