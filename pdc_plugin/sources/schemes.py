"""Which kind of source serves each scheme of a `[[source]]` URL."""

from collections.abc import Callable, Mapping

from pdc_plugin.site.schema import SourceSection
from pdc_plugin.sources.link import Link
from pdc_plugin.sources.source import Source

SOURCES: Mapping[str, Callable[[SourceSection], Source]] = {"tcp": Link, "tls": Link, "udp": Link}


def build_source(section: SourceSection) -> Source:
    """Checks the settings and reads the certificates, but opens nothing."""
    return SOURCES[section.device.scheme](section)
