from detector.grid import solve
from detector.grid.files import parse_grid
from harness.samples import M_CASE
from pdc_plugin.onboarding.proposal import mapping_csv, propose
from pdc_plugin.onboarding.sampling import Sample
from protocol import Configuration, DataBatch, PhasorChannel, Station


def test_the_proposal_marks_guesses_and_leaves_doubts_blank():
    grid = solve(parse_grid(M_CASE.replace("DOGWOOD", "BIRCH 115").encode()))
    stations = {
        "Alder PMU": ["VA", "VB", "VC"],
        "BIRCH_SS": ["V0", "V1", "I1 OHARA"],
        "=Nowhere": ["V1"],
        "PMU 40": ["V1"],
    }
    layout = Configuration(
        1,
        30,
        tuple(
            Station(
                name, at, tuple(PhasorChannel(each, "current" if each[0] == "I" else "voltage") for each in channels)
            )
            for at, (name, channels) in enumerate(stations.items())
        ),
    )
    sample = Sample("data")
    sample.add(DataBatch.from_arrays(layout, [0.0], [133e3, 133e3, 133e3, 9, 134e3, 400, 133e3, 133e3]))
    rows = propose(grid, [sample])
    assert [(row.channel, row.bus, row.to_bus, row.note.partition(":")[0]) for row in rows] == [
        ("VA|VB|VC", 10, None, "guess"),
        ("V1", 20, None, "guess"),
        ("I1 OHARA", 20, 30, "guess"),
        ("V1", None, None, "doubtful"),
        ("V1", None, None, "doubtful"),
    ]
    assert "\n'=Nowhere," in mapping_csv(rows)
