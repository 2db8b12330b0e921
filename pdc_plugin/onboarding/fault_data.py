"""How much the model has of what helps to place a fault."""

from dataclasses import dataclass

import numpy as np

from detector.grid import Grid


@dataclass(frozen=True)
class FaultDataFound:
    """Counts of what is in service. A three-winding transformer is one, and a bus tie is no line."""

    lines: int
    lines_with_length: int
    length_unit: str
    lines_with_zero_sequence: int
    transformers: int
    transformers_with_zero_sequence: int

    def __str__(self) -> str:
        unit = f", in {self.length_unit}" if self.length_unit else ", in no stated unit (set `length_unit` in [grid])"
        return (
            f"Lengths for {self.lines_with_length} of {self.lines} lines{unit if self.lines_with_length else ''}. "
            f"Zero-sequence data for {self.lines_with_zero_sequence} of {self.lines} lines "
            f"and {self.transformers_with_zero_sequence} of {self.transformers} transformers."
        )


def fault_data_found(grid: Grid) -> FaultDataFound:
    branches = grid.branches
    is_line = branches.in_service & ~(branches.is_transformer | branches.is_jumper | branches.is_equivalent)
    windings = np.flatnonzero(branches.in_service & branches.is_transformer).tolist()
    far = grid.buses.number[branches.to_bus].tolist()
    transformers = list({(far[row], -1 if far[row] in grid.stars else row): row for row in windings}.values())
    has_zero = np.isfinite(branches.zero_series_pu)
    return FaultDataFound(
        int(is_line.sum()),
        int(np.isfinite(branches.length[is_line]).sum()),
        grid.length_unit,
        int(has_zero[is_line].sum()),
        len(transformers),
        int(has_zero[transformers].sum()),
    )
