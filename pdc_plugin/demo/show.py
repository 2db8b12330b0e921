"""The demo: a simulated grid that streams in real time, and a monitor that knows of it only through that stream."""

import asyncio
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace
from queue import SimpleQueue

from detector.grid import radial_branches
from detector.rehearsal import rehearse
from detector.settings import Method
from detector.sparse.jit import compiling
from pdc_plugin import demo
from pdc_plugin.device import Device, play
from pdc_plugin.errors import InputError
from pdc_plugin.monitor import Monitor
from pdc_plugin.network.addresses import Endpoint
from pdc_plugin.simulator import Close, GridEvent, LineFault, ModelErrors, Simulator, Trip
from pdc_plugin.simulator.notation import parse_branch
from pdc_plugin.simulator.phases import fault_type
from pdc_plugin.simulator.stream import PmuStream
from pdc_plugin.site import load_site
from pdc_plugin.site.loading import source_from_url
from pdc_plugin.system.logs import get_logger
from pdc_plugin.system.parallel import in_parallel
from protocol import DataBatch

log = get_logger(__name__)

TRIPPED = "4-14"  # neither bus has a PMU
BACKLOG_S = 3.0  # sent at once, as from a PDC's buffer, so that the visitor does not wait for the warm-up
TRIP_AT_S = 4.0
DURATION_S = 5.0
STRIDE_S = 0.1  # simulated at a time
MODEL_ERRORS = ModelErrors(reactance=0.03, load=0.03, machine=0.1)  # no utility's model is exact
FAULT_PU = 0.003  # 3.6 Ω at 345 kV
FAR_END_S = 1 / 60  # the second end clears a cycle after the first
MAPPING = demo.MAPPING.with_name("phases.csv")
MOST_OPEN = 3  # with more, the simulated grid may well collapse


class LiveGrid:
    def __init__(self, trip: str | None, seed: int) -> None:
        self._grid = grid = demo.new_england()
        self._open = {parse_branch(trip, grid)} if trip else set()
        events = [Trip(TRIP_AT_S, branch) for branch in self._open]
        self._simulator = Simulator(grid, demo.PMU_BUSES, events, errors=MODEL_ERRORS, seed=seed, three_phase=True)
        self._stream = PmuStream(self._simulator)
        self._first = list(self._stream.batches(STRIDE_S))  # compiles the simulator before anybody waits for a frame
        self._orders = SimpleQueue[GridEvent]()  # each happens as soon as it can
        self._stopping = threading.Event()

    def switch(self, branch: int) -> bool:
        """Opens a closed branch or closes an open one, and says whether it is now closed."""
        return self._toggle(Trip(0, branch))

    def fault(self, branch: int, phases: str, position: float) -> bool:
        """As `switch`, but what opens the branch is a short circuit on it."""
        if not 0 < position < 1:
            raise InputError("A fault must lie between the two ends of its line.")
        return self._toggle(
            LineFault(0, branch, position, phases=fault_type(phases), fault_pu=FAULT_PU, lag_s=FAR_END_S)
        )

    def _toggle(self, opening: Trip | LineFault) -> bool:
        branch = opening.branch
        if not 0 <= branch < len(self._grid.branches):
            raise InputError(f"There is no branch {branch}.")
        closing, in_service = branch in self._open, self._grid.branches.in_service.copy()
        in_service[list(self._open)] = False
        if not closing and radial_branches(self._grid.with_service(in_service))[branch]:
            raise InputError("That would cut part of the grid off. Choose another line.")
        if not closing and len(self._open) >= MOST_OPEN:
            raise InputError(f"{MOST_OPEN} lines are open already. Close one first.")
        self._open ^= {branch}
        self._orders.put(Close(0, branch) if closing else opening)
        return closing

    @contextmanager
    def serving(self) -> Iterator[int]:
        """Yields the loopback port."""
        port = Future[int]()
        thread = threading.Thread(target=lambda: asyncio.run(self._serve(port)), name="demo grid", daemon=True)
        thread.start()
        try:
            yield port.result(timeout=30)
        finally:
            self._stopping.set()
            thread.join()

    async def _serve(self, port: Future[int]) -> None:
        async with Device(self._stream.configuration, Endpoint("tcp", "127.0.0.1", 0)) as device:
            assert device.endpoint is not None
            port.set_result(device.endpoint.port)
            playing = asyncio.create_task(play(device, self._batches(), fresh=True, backlog_s=BACKLOG_S))
            while not self._stopping.is_set() and not playing.done():
                await asyncio.sleep(STRIDE_S)
            if not playing.cancel() and (error := playing.exception()):
                log.error("The simulated grid stopped", reason=str(error))

    def _batches(self) -> Iterator[DataBatch]:
        yield from self._first
        while True:
            if not self._orders.empty():  # one a stride, so that a fault is cleared before its line closes again
                self._simulator.schedule(replace(self._orders.get(), at_s=self._simulator.now_s))
            yield from self._stream.batches(STRIDE_S)


def _compile(method: Method) -> None:
    """In two processes, which leave the machine code on disk for this one."""
    if method == "chart":  # which has less to compile
        LiveGrid(None, 0)
    rehearse(method)


@contextmanager
def demo_monitor(trip: str | None, seed: int = 0) -> Iterator[tuple[Monitor, LiveGrid]]:
    began_s = time.monotonic()
    log.info("Starting a simulated 39-bus grid. The first start also compiles, which takes some seconds")
    methods: list[Method] = ["step", "chart"]
    with compiling():
        list(in_parallel(_compile, methods))
    grid = LiveGrid(trip, seed)
    with grid.serving() as port:
        source = source_from_url(f"tcp://127.0.0.1:{port}", name="demo")
        site = load_site(demo.SITE)
        with_phases = site.grid.model_copy(update={"mapping": MAPPING})
        monitor = Monitor(site.model_copy(update={"grid": with_phases, "source": (source,)}))
        plan = f". Line {trip} will open in {TRIP_AT_S - BACKLOG_S:g} s" if trip else ""
        log.info(
            f"PMUs are on buses {', '.join(map(str, demo.PMU_BUSES))}{plan}",
            ready_s=round(time.monotonic() - began_s, 1),
        )
        yield monitor, grid
