"""The package's one exception."""


class ProtocolError(ValueError):
    """Bytes that are not the frame they claim to be, or values that a frame cannot hold."""
