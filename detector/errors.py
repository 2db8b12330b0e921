"""The package's one exception."""


class ModelError(ValueError):
    """A grid model, or a placement or setting on it, cannot be used. The message says why."""
