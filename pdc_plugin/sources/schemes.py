"""Which kind of source serves each scheme of a `[[source]]` URL."""

from collections.abc import Callable, Mapping

from pdc_plugin.site.schema import SourceSection
from pdc_plugin.sources.link import Link
from pdc_plugin.sources.source import Chooser, Source
from pdc_plugin.sources.sttp.subscription import Subscription

SOURCES: Mapping[str, Callable[[SourceSection], Source]] = {"tcp": Link, "tls": Link, "udp": Link, "sttp": Subscription}


def build_source(section: SourceSection, choose: Chooser | None = None, wait_s: float | None = None) -> Source:
    """Checks the settings and reads the certificates, but opens nothing.

    A source that assembles frames itself asks `choose` for what to take, and waits `wait_s` for a frame's last values.
    """
    source = SOURCES[section.device.scheme](section)
    if isinstance(source, Subscription):
        source.choose, source.wait_s = choose, wait_s or source.wait_s
    return source
