"""What can be planned at once."""

from detector.errors import ModelError
from detector.grid import Grid

MAX_CELLS = 60_000_000  # branches and buses, times channels. For `place` that is half a gigabyte
MAX_NOISE_DEG = 10


def fits(grid: Grid, channels: int) -> bool:
    return (len(grid.branches) + len(grid.buses)) * channels <= MAX_CELLS


def check_size(grid: Grid, channels: int, noise_deg: float) -> None:
    if not fits(grid, channels):
        raise ModelError(
            f"{len(grid.buses):,} buses are too many to plan at {channels:,} of them: take one area at a time"
        )
    if not 0 < noise_deg < MAX_NOISE_DEG:
        raise ModelError(f"the noise should be above 0 and below {MAX_NOISE_DEG} degrees, not {noise_deg:g}")
