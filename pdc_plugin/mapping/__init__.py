"""From a stream's stations and channels to the model's buses and branches."""

from pdc_plugin.mapping.entries import Entry, Mapping, read_mapping

__all__ = ["Entry", "Mapping", "read_mapping"]
