"""The site file. `schema` has every key, `loading` reads it, and `model` ties it to the grid and the mapping."""

from pdc_plugin.site.loading import SiteError, load_site
from pdc_plugin.site.schema import Site

__all__ = ["Site", "SiteError", "load_site"]
