"""The sending side: serves batches as a PMU or a PDC would. `replay`, the demo and the status stream use it."""

from pdc_plugin.device.playback import play
from pdc_plugin.device.profile import OPENPDC, DeviceProfile, as_openpdc
from pdc_plugin.device.server import Device
from pdc_plugin.device.standalone import emulate
from pdc_plugin.network.addresses import Endpoint

__all__ = ["OPENPDC", "Device", "DeviceProfile", "Endpoint", "as_openpdc", "emulate", "play"]
