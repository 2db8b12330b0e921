"""From batches to events, with no I/O: bind channels by name, align the sources, detect."""
