"""PSS/E RAW files, versions 30 to 35."""

from detector.grid.raw.reader import parse_raw

__all__ = ["parse_raw"]
