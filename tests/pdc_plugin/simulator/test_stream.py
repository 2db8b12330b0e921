"""Three phases, from the simulator to a recording and its mapping."""

from pathlib import Path

import numpy as np
import pytest

from detector import CurrentSensor
from detector.measurements.sequences import TO_SEQUENCES
from pdc_plugin import demo
from pdc_plugin.mapping.entries import Entry, Mapping, parse_mapping
from pdc_plugin.simulator import ClearedFault, Simulator
from pdc_plugin.simulator.stream import PmuStream
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model
from tests.pdc_plugin.rig import json_lines, program

GRID = demo.new_england()
VOLTS, AMPERES = 345e3 / 3**0.5, 100e6 / (3**0.5 * 345e3)


def faulted():
    currents = [CurrentSensor("", 4, 5), CurrentSensor("", 4, 14, three_phase=True)]
    simulator = Simulator(GRID, [3, 4], [ClearedFault(0, 4, 1, phases="BG")], currents=currents, three_phase=[4])
    return simulator, simulator.run(0.2)


def test_a_streams_phases_give_the_frames_sequences_back_through_its_own_mapping():
    simulator, frames = faulted()
    stream = PmuStream(simulator)
    names = [each.name for station in stream.configuration.stations for each in station.phasors]
    assert names == ["V1", "VA", "VB", "VC", "I1 TO 5", "IA TO 14", "IB TO 14", "IC TO 14"]
    phasors, (zero, negative) = stream.batch(frames).phasors[-1], frames.unbalance[-1]
    assert TO_SEQUENCES @ phasors[1:4] / VOLTS == pytest.approx([zero[0], frames.volts[-1, 1], negative[0]], abs=1e-5)
    assert TO_SEQUENCES @ phasors[5:] / AMPERES == pytest.approx(
        [zero[1], frames.currents[-1, 1], negative[1]], abs=1e-4
    )
    mapping = parse_mapping(Path("mapping.csv"), stream.mapping_csv().encode(), GRID)
    assert [entry.sensor.three_phase for entry in mapping.entries] == [False, True, False, True]


def test_a_mapping_of_sequences_gets_those_channels():
    simulator, frames = faulted()
    voltages = Entry(simulator.sensors[0], "A", ("V1",)), Entry(simulator.sensors[1], "B", ("V1",), negative="V2")
    currents = (
        Entry(simulator.currents[0], "B", ("I",)),
        Entry(simulator.currents[1], "B", ("J",), negative="J2", zero="J0"),
    )
    phasors = PmuStream(simulator, mapping=Mapping(Path(), voltages, currents)).batch(frames).phasors[-1]
    zero, negative = frames.unbalance[-1]
    assert phasors[[2, 5, 6]] == pytest.approx(
        np.array([negative[0] * VOLTS, negative[1] * AMPERES, zero[1] * AMPERES]), rel=1e-5
    )


def test_simulate_sends_the_phases_that_a_sites_mapping_has(tmp_path):
    (tmp_path / "site.toml").write_text(
        f"[grid]\nmodel = '{demo.MODEL}'\nmapping = 'mapping.csv'\nlength_unit = 'mi'\n"
    )
    (tmp_path / "mapping.csv").write_text("station,channel,bus\nELM,UA|UB|UC,4\nOAK,V1,3\nASH,V1,5\n")
    event = "line_fault 4-14 at=0.1 position=1% phases=cg clear=1"
    file = tmp_path / "out" / "a.c37"
    program("simulate", file, "-c", tmp_path / "site.toml", "-e", event, "--duration", 0.3, "--write-site")
    written = load_model(load_site(file.with_name("site.toml")))
    assert written.grid.length_unit == "mi" and written.mapping.voltages[0].channels == ("UA", "UB", "UC")
    phasors = json_lines(program("decode", file, "--json").stdout)[-1]["stations"][0]["phasors"]
    assert {each["name"]: each["magnitude"] < 0.2 * VOLTS for each in phasors} == {"UA": False, "UB": False, "UC": True}
