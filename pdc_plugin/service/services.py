"""The services that a site file asks for. Each opens when the monitor starts, and closes when it stops."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial

from detector.events import Event
from pdc_plugin.device import Device
from pdc_plugin.live.run import Run, Service
from pdc_plugin.service.background import in_background, watching
from pdc_plugin.service.learned_state import following_learned
from pdc_plugin.service.models import CaseWatch, LearnedFileWatch, Models
from pdc_plugin.service.notify import notify, watchdog_s
from pdc_plugin.service.persistence import persisting
from pdc_plugin.service.status_stream import StatusStream, status_endpoint
from pdc_plugin.service.switching import TableWatch
from pdc_plugin.sinks import Prometheus
from pdc_plugin.site.schema import PrometheusSection, StatusStreamSection
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)


def site_services(models: Models, report: Callable[[str], str]) -> list[Service]:
    """`report` gives an event's page, by its id."""
    site = models.newest.site
    looks = [CaseWatch(models).look, LearnedFileWatch(models).look]
    looks += [TableWatch(each.path, models).look for each in site.switching]
    services: list[Service] = [partial(watching, look) for look in looks]
    if site.journal or site.sink:
        services.append(partial(persisting, site, report))
    services.append(partial(following_learned, models))
    if site.health:
        from pdc_plugin.service.health import serving_health  # aiohttp is slow to import

        services.append(partial(serving_health, site.health))
    services += [partial(_metrics, section) for section in site.sink if isinstance(section, PrometheusSection)]
    if site.status_stream:
        services.append(partial(_status_stream, site.status_stream))
    return [*services, _supervised]


@asynccontextmanager
async def _metrics(section: PrometheusSection, run: Run) -> AsyncIterator[None]:
    with Prometheus(run.status, host=section.host, port=section.port, allow=section.allow) as sink:
        run.callbacks.add(sink, alarms_only=False)
        yield


@asynccontextmanager
async def _status_stream(section: StatusStreamSection, run: Run) -> AsyncIterator[None]:
    endpoint = status_endpoint(section)
    stream = StatusStream(section)
    run.callbacks.add(stream.add_event, alarms_only=False)
    run.pipeline.frame_hooks.append(stream.add_frame)

    def look() -> tuple[Sequence[Event], bool, int]:
        now = run.status()
        return now.detector.alarms, now.unhealthy is None, len(now.detector.shelves)

    async def send() -> None:
        async for batch in stream.frames(look):
            device.send(batch)

    device = Device(stream.configuration, endpoint, header="pdc-plugin status", allow=section.allow)
    async with device, in_background(send()):
        log.info("Serving the status stream", url=f"{endpoint.scheme}://{device.endpoint}", idcode=section.idcode)
        yield


@asynccontextmanager
async def _supervised(run: Run) -> AsyncIterator[None]:
    """systemd's watchdog is fed while the detecting thread lives. A restart would not bring a source back."""

    async def feed() -> None:
        while limit_s := watchdog_s():
            if time.monotonic() - run.engine.beat_s < limit_s / 2:
                notify("WATCHDOG=1", f"STATUS={run.status().unhealthy or 'watching'}")
            await asyncio.sleep(limit_s / 4)

    notify("READY=1")
    try:
        async with in_background(feed()):
            yield
    finally:
        notify("STOPPING=1")
