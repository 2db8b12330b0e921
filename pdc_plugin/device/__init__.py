"""The sending side: serves batches as a PMU or a PDC would. `replay`, the demo and the status stream use it."""

from pdc_plugin.device.habits import OPENPDC, Habits, as_openpdc
from pdc_plugin.device.playback import play
from pdc_plugin.device.server import Device

__all__ = ["OPENPDC", "Device", "Habits", "as_openpdc", "play"]
