"""Which kind of source serves each scheme of a `[[source]]` URL."""

from pdc_plugin.site.schema import USUAL_WAIT_S, SourceSection
from pdc_plugin.sources.link import Link
from pdc_plugin.sources.source import Chooser, Source
from pdc_plugin.sources.sttp.subscription import Subscription


def build_source(section: SourceSection, choose: Chooser | None = None, wait_s: float = USUAL_WAIT_S) -> Source:
    """Checks the settings and reads the certificates, but opens nothing.

    A source that assembles frames itself asks `choose` for what to take, and waits `wait_s` for a frame's last values.
    """
    return Subscription(section, choose, wait_s) if section.device.scheme == "sttp" else Link(section)
