"""PSS/E RAW files, versions 30 to 36, and RAWX."""

from detector.grid.raw.rawx import parse_rawx
from detector.grid.raw.reader import parse_raw

__all__ = ["parse_raw", "parse_rawx"]
