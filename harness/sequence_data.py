"""A small RAW file with transformers and lengths, and sequence data files for it."""

import numpy as np

GENERATOR = "1,'1',0,0.2,0.3,1.5,0,0.2,0,0.1,1,0,0"
LINE = "1,2,'1',0.03,0.3,0.02"


def _joined(sections):
    return "".join("\n".join([*section, "0 / END"]) + "\n" for section in sections) + "Q\n"


def raw_text(two_windings="", three_windings=""):
    """With these vector groups. Buses 1, 2 and 3 are a triangle, 3 feeds 4, 2 feeds 5 and 6, and 7 is dead."""
    voltages_kv = {1: 138, 2: 138, 3: 138, 4: 20, 5: 69, 6: 13.8, 7: 138}
    lines = [(1, 2, 1, 42.5), (2, 3, 1, 0), (1, 3, 1, 1.0), (3, 7, 0, 7)]
    rest = f"'1',1,1,1,0,0,2,'',1{',0' * 8}"
    return "0,100.0,33\n\n\n" + _joined(
        [
            [f"{bus},'B{bus}',{kv},{3 if bus == 1 else 1}" for bus, kv in voltages_kv.items()],
            ["4,'1',1,1,1,20,5"],
            [],
            ["1,'1',20,0,99,-99,1,0,200,0,0.2"],
            [f"{one},{two},'1',0.01,0.1{',0' * 8},{status},1,{length}" for one, two, status, length in lines],
            [
                *(f"3,4,0,{rest},'{two_windings}'", "0,0.25,50", "1.05", "0.95"),
                *(f"2,5,6,{rest},'{three_windings}'", "0,0.1,200,0,0.2,50,0,0.25,20", "1", "1", "1"),
            ],
        ]
    )


def seq_text(version=35, generators=(), loads=(), lines=(), mutuals=(), transformers=()):
    options = [["RPTFORMAT, AMPOUT=0", "SCMODEL, SCNRML=1"]] if version >= 34 else []
    return f"0, {version} / made for a test\n" + _joined(
        [*options, generators, loads, lines, mutuals, transformers, []]
    )


def zero_matrix(grid):
    """The dense zero-sequence admittance matrix of what is known and in service."""
    table = grid.branches
    matrix = np.diag(np.nan_to_num(grid.buses.zero_shunt_pu))
    for row in np.flatnonzero(table.in_service & np.isfinite(table.zero_series_pu)):
        series, near, far = table.zero_series_pu[row], table.zero_from_shunt_pu[row], table.zero_to_shunt_pu[row]
        matrix[np.ix_(table.ends[row], table.ends[row])] += [[series + near, -series], [-series, series + far]]
    return matrix
