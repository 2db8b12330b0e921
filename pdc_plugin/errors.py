"""The package's one exception."""


class InputError(ValueError):
    """A file, an option or a source cannot be used. The message names the place, the cause and the remedy."""
