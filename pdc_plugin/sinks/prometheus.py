"""Metrics for Prometheus to scrape. Needs the extra `prometheus`."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, Self, get_args

from detector.events import Event, EventState, EventType
from pdc_plugin.errors import InputError
from pdc_plugin.pipeline.status import MonitorStatus
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

PREFIX = "pdc_plugin_"


class Prometheus:
    """Serves `/metrics` until `close`. `status` is `monitor.status`; pass the sink itself to `monitor.on_event`."""

    def __init__(self, status: Callable[[], MonitorStatus], *, host: str = "127.0.0.1", port: int = 9471) -> None:
        try:
            from prometheus_client import CollectorRegistry, start_http_server
        except ImportError:
            raise InputError("the prometheus sink needs an extra: pip install 'pdc-plugin[prometheus]'") from None
        self._status = status
        self._events = Counter({(kind, state): 0 for kind in get_args(EventType) for state in get_args(EventState)})
        registry = CollectorRegistry()
        registry.register(self)
        try:
            self._server, _ = start_http_server(port, host, registry)
        except OSError as error:
            raise InputError(f"cannot serve metrics on {host} port {port}: {error.strerror}; choose another") from None
        self.port = self._server.server_port
        log.info("Serving metrics", host=host, port=self.port)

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
        lines = {alarm.candidates[0].label: alarm.candidates[0].probability for alarm in detector.alarms}
        yield family("events_total", "Reports made", "type state", dict(self._events))
        yield family("healthy", "1 while an outage would be seen", "", {(): status.unhealthy is None})
        yield family("open_alarms", "Line outages not yet cleared", "", {(): len(detector.alarms)})
        yield family("alarm_probability", "Of each open alarm's best candidate", "line", lines)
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
        self._server.shutdown()
        self._server.server_close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()
