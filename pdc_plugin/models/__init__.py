"""Grid models from any source: the files that `detector` reads, and those that need an extra."""

from pdc_plugin.models.files import load_grid, read_grid
from pdc_plugin.models.pandapower import from_pandapower

__all__ = ["from_pandapower", "load_grid", "read_grid"]
