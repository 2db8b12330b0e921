"""Metrics for Prometheus to scrape. Needs the extra `prometheus`."""

import asyncio
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, Self, get_args

from aiohttp import web

from detector.events import Event, EventState, EventType
from pdc_plugin.network.http import is_local, serving
from pdc_plugin.pipeline.status import MonitorStatus
from pdc_plugin.system.extras import needing
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

PREFIX = "pdc_plugin_"


class _Public:
    """A collector's metrics, less those that name a line."""

    def __init__(self, collector: Any) -> None:
        self._collector = collector

    def collect(self) -> Iterator[Any]:
        return (each for each in self._collector.collect() if not any("line" in row.labels for row in each.samples))


class Prometheus:
    """Serves `/metrics` until `close`. `status` is `monitor.status`; pass the sink itself to `monitor.on_event`."""

    def __init__(
        self,
        status: Callable[[], MonitorStatus],
        *,
        host: str = "127.0.0.1",
        port: int = 9471,
        allow: Iterable[str] = (),
    ) -> None:
        with needing("prometheus", "the prometheus sink"):
            from prometheus_client import CollectorRegistry
        self._allow = allow
        self._status = status
        self._events = Counter({(kind, state): 0 for kind in get_args(EventType) for state in get_args(EventState)})
        self._registry = CollectorRegistry()
        self._registry.register(self)
        self._closing, bound = Future[None](), Future[int]()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(host, port, bound)), daemon=True)
        self._thread.start()
        self.port = bound.result()
        log.info("Serving metrics", host=host, port=self.port)

    async def _serve(self, host: str, port: int, bound: Future[int]) -> None:
        from prometheus_client.exposition import choose_encoder

        async def metrics(request: web.Request) -> web.Response:
            encode, content_type = choose_encoder(request.headers.get("Accept", ""))
            names = request.query.getall("name[]", [])
            asked = self._registry.restricted_registry(names) if names else self._registry
            body = encode(asked if is_local(request, host) else _Public(asked))
            return web.Response(body=body, headers={"Content-Type": content_type})

        application = web.Application()
        application.router.add_get("/{any:.*}", metrics)
        try:
            async with serving(application, host, port, "metrics", allow=self._allow) as address:
                bound.set_result(address.port)
                await asyncio.wrap_future(self._closing)
        except Exception as error:
            bound.set_exception(error)

    def __call__(self, event: Event) -> None:
        self._events[event.type, event.state] += 1

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        def family(name: str, meaning: str, labels: str, rows: dict[Any, float]) -> Any:
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            metric = kind(PREFIX + name, meaning, labels=labels.split())
            for key, value in rows.items():
                metric.add_metric(key if isinstance(key, tuple) else (key,), value)
            return metric

        status = self._status()
        detector, sources = status.detector, status.sources
        methods = {"chart": detector.chart, "step": detector.step}
        ratios = {name: each.value / each.threshold for name, each in methods.items() if each and each.threshold}
        named = [alarm.candidates[0] for alarm in detector.alarms]
        lines = {each.label: each.probability for each in named}
        lost = {each.label: each.lost_mw for each in named if each.lost_mw}
        poles = {(each.candidates[0].label, each.open_phases): 1.0 for each in detector.alarms if each.open_phases}
        yield family("events_total", "Reports made", "type state", dict(self._events))
        yield family("healthy", "1 while an outage would be seen", "", {(): status.unhealthy is None})
        yield family("open_alarms", "Line outages not yet cleared", "", {(): len(detector.alarms)})
        yield family(
            "cleared_while_open", "Open lines whose alarms were cleared", "", {(): len(detector.cleared_while_open)}
        )
        yield family("alarm_probability", "Of each open alarm's best candidate", "line", lines)
        yield family("alarm_lost_megawatts", "The load that it cut off, or below zero the generation", "line", lost)
        yield family("alarm_open_phases", "1 while only these are open, and it is still live", "line phases", poles)
        yield family("statistic_ratio", "Each method's statistic over its threshold", "method", ratios)
        yield family("frames_total", "Aligned frames detected on", "", {(): status.frames})
        yield family("skipped_frames_total", "Frames skipped for overload", "", {(): status.skipped_frames})
        yield family("load_ratio", "The share of real time that detection takes", "", {(): status.load})
        yield family("pmus_set_aside", "Voltages not in use", "", {(): len(detector.set_aside)})
        yield family("source_up", "1 while data flows", "source", {each.name: each.streaming for each in sources})
        yield family("source_frames_total", "Frames received", "source", {each.name: each.frames for each in sources})
        yield family(
            "source_late_total", "Frames too late", "source", {each.name: each.late_frames for each in sources}
        )

    def close(self) -> None:
        if not self._closing.done():
            self._closing.set_result(None)
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()
