"""What an unattended monitor runs beside detection: journal, sinks, health, status stream and watchdog."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pdc_plugin.monitor import Monitor
    from pdc_plugin.site import Site


def attach(monitor: "Monitor", site: "Site") -> None:
    """Give the monitor what the site file asks for. Nothing is opened until it runs."""
    from pdc_plugin.service.operation import Operation  # The site file's module imports this package.

    monitor.add_service(Operation(monitor, site).running)
