import numpy as np
import pytest

from detector.grid import solve
from detector.grid.files import parse_grid
from harness.samples import M_CASE
from pdc_plugin.onboarding.proposal import mapping_csv, propose
from pdc_plugin.onboarding.quantities import StationPhasors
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


VALUES = {"a": 1, "b": np.exp(-2j * np.pi / 3), "c": np.exp(2j * np.pi / 3), "+": 1, "-": 0.004, "0": 0.002, "x": 0.9}
STATED = {"a": "a", "b": "b", "c": "c", "+": "positive", "-": "negative", "0": "zero"}


def cells(names, parts, stated=False):
    """`parts` says what each channel reads. An `x` is another quantity's positive sequence."""
    channels = [
        PhasorChannel(name, "current" if name[0] == "I" else "voltage", component=STATED[part] if stated else None)
        for name, part in zip(names.split(","), parts, strict=True)
    ]
    phasors = StationPhasors(channels, np.array([VALUES.get(part, np.nan) for part in parts], complex))
    return ",".join(each.cell for kind in ("voltage", "current") for each in phasors.quantities(kind))


@pytest.mark.parametrize(
    ("names", "parts", "expected"),
    [
        ("V1,VA,VB,VC,V2,V0", "+abc-0", "VA|VB|VC"),
        ("V1,VA,VB,VC", "+???", "V1"),
        ("V1YPM,VAYPM,VBYPM,VCYPM,V1ZPM", "+abcx", "VAYPM|VBYPM|VCYPM,V1ZPM"),
        ("BUS POS,VAN,VBN,VCN", "+abc", "VAN|VBN|VCN"),
        ("V0,V1,V2,I1 ELM,I2 ELM,3I0 ELM,I1 FIR", "0+-+-0x", "pos=V1|neg=V2|zero=V0,pos=I1 ELM|neg=I2 ELM,I1 FIR"),
        ("V1,V2,I1,I2", "+x+-", "V1,I1"),
        ("V1,I1,I2", "++-", "V1,I1"),
        ("V2,V1", "+-", "pos=V1|neg=V2"),
        ("VPOS,VNEG,VZERO", "+-0", "pos=VPOS|neg=VNEG|zero=VZERO"),
        ("NORTH +SV,NORTH -SV,SOUTH +SV", "+-x", "pos=NORTH +SV|neg=NORTH -SV,SOUTH +SV"),
        ("V1 +SV,V2 +SV,V0 0SV", "+-0", "pos=V1 +SV|neg=V2 +SV|zero=V0 0SV"),
        ("V1 +SV,VA APV,VB BPV,VC CPV", "+abc", "VA APV|VB BPV|VC CPV"),
        ("BUS +,BUS -,BUS 0,I3_A,I3_B,I3_C", "+-0abc", "pos=BUS +|neg=BUS -|zero=BUS 0,I3_A|I3_B|I3_C"),
        ("V1,I1_A,I1_B,I1_C", "+abc", "V1,I1_A|I1_B|I1_C"),
        ("BUS A,BUS B,BUS C", "+++", "BUS A,BUS B,BUS C"),
    ],
)
def test_the_fullest_form_of_each_quantity_is_proposed_from_the_names(names, parts, expected):
    assert cells(names, parts) == expected


def test_components_that_the_stream_states_need_no_names():
    assert cells("RED,BLUE,YELLOW,ALL", "acb+", stated=True) == "RED|YELLOW|BLUE"
    assert cells("P,Q,I,I,I", "+-abc", stated=True) == "pos=P|neg=Q,I|I|I"
    assert cells("P,Q,R", "++-", stated=True) == "P,Q"
