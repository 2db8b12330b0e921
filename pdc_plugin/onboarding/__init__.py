"""From a utility's own files to a site that can be trusted: `init`, `check`, `coverage` and `place`."""
