"""The equipment of node-breaker models, against a plain walk through pypowsybl's own view of each voltage level."""

import re
import zipfile

import pytest

from pdc_plugin.models import load_grid, read_grid
from tests.pdc_plugin.models.cim import zip_of

pypowsybl = pytest.importorskip("pypowsybl")
MINI = "samples/cgmes/minigrid_3.0_node_breaker.zip"
BRANCHES = "LINE", "TWO_WINDINGS_TRANSFORMER", "THREE_WINDINGS_TRANSFORMER", "BOUNDARY_LINE"


def walked(network):
    """The ids that trip with each branch, and the breakers that a walk from the branch stops at."""
    ways, at_node, together, stops = {}, {}, {}, {}
    fictitious = network.get_switches(all_attributes=True).fictitious
    for level in network.get_voltage_levels().index:
        view = network.get_node_breaker_topology(level)
        edges = [(row.node1, row.node2, None) for row in view.internal_connections.itertuples()]
        for row in view.switches.itertuples():
            if row.kind == "BREAKER" and not fictitious[row.Index]:
                edges.append((row.node1, row.node2, row.name or row.Index))
            elif not row.open:
                edges.append((row.node1, row.node2, None))
        for one, two, breaker in edges:
            ways.setdefault((level, one), []).append(((level, two), breaker))
            ways.setdefault((level, two), []).append(((level, one), breaker))
        at_node |= {
            (level, r.Index): r.connectable_id for r in view.nodes.itertuples() if r.connectable_type in BRANCHES
        }
    for start, branch in at_node.items():
        seen, stops[branch] = [start], set()
        for node in seen:
            onward = [(other, None) for other, key in at_node.items() if key == at_node.get(node)]
            for other, breaker in onward + ways.get(node, []):
                if breaker:
                    stops[branch].add(breaker)
                elif other not in seen:
                    seen.append(other)
        together[branch] = {at_node[node] for node in seen if node in at_node}
    return together, stops


def found(grid):
    """The same from the grid."""
    table, together, stops = grid.branches, {}, {}
    for mrid, name in zip(table.mrid.tolist(), table.equipment.tolist(), strict=True):
        same = (table.equipment == name) if name else (table.mrid == mrid)
        together[mrid] = set(table.mrid[same].tolist())
        ends = ((branch, bus) for branch in same.nonzero()[0] for bus in table.ends[branch])
        stops[mrid] = {breaker for end in ends for breaker in grid.breakers_at(*end)}
    return together, stops


def test_the_cgmes_samples_equipment_agrees_with_a_walk_to_each_lines_breakers(test_data):
    together, stops = walked(pypowsybl.network.load(test_data / MINI))
    grid = read_grid(test_data / MINI)
    our_together, our_stops = found(grid)
    assert our_together == together and len(together) == 15
    in_service = set(grid.branches.mrid[grid.branches.in_service].tolist())
    assert {key: our_stops[key] for key in in_service} == {key: stops[key] for key in in_service}
    assert len(in_service) == 13 and all(len(stops[key]) >= 2 for key in in_service) and not grid.skipped


def test_with_two_of_its_breakers_made_disconnectors_it_has_a_circuit_named_for_its_line(test_data, tmp_path):
    network = pypowsybl.network.load(test_data / MINI)
    _, stops = walked(network)
    lines, switches = network.get_lines(), network.get_switches()
    one, two = (lines[lines.name == name].iloc[0] for name in ("L1", "L3_a"))
    (level,) = {one.voltage_level1_id, one.voltage_level2_id} & {two.voltage_level1_id, two.voltage_level2_id}
    keys = switches[switches.name.isin(stops[one.name] | stops[two.name]) & (switches.voltage_level_id == level)].index
    with zipfile.ZipFile(test_data / MINI) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    for key in keys:
        breaker = re.compile(rb'<cim:Breaker( rdf:\w+="#?_%b">.*?)</cim:Breaker>' % key.encode(), re.DOTALL)
        files = {name: breaker.sub(rb"<cim:Disconnector\1</cim:Disconnector>", each) for name, each in files.items()}
    (tmp_path / "mini.zip").write_bytes(zip_of(files))
    grid = read_grid(tmp_path / "mini.zip")
    together, _ = found(grid)
    assert together == walked(pypowsybl.network.load(tmp_path / "mini.zip"))[0]
    assert together[one.name] == {one.name, two.name} and list(grid.equipment_sources) == ["Container for Line-1"]


def tapped_network():
    """ALDER is a ring and CEDAR has bays. Of the two lines between them, one is tapped at BIRCH for a transformer."""
    network = pypowsybl.network.create_empty()
    network.create_substations(id=["ALDER", "BIRCH", "CEDAR"])
    for level, station, kv in (("A", "ALDER", 138), ("B", "BIRCH", 138), ("b", "BIRCH", 13), ("C", "CEDAR", 138)):
        network.create_voltage_levels(id=level, substation_id=station, topology_kind="NODE_BREAKER", nominal_v=kv)
        network.create_busbar_sections(id=f"bar {level}", voltage_level_id=level, node=0)
    switches = {
        "BREAKER": ["A01", "A12", "A20", "C01", "C02", "C03", "b01"],
        "DISCONNECTOR": ["A13", "A04", "B01", "b02"],
        "LOAD_BREAK_SWITCH": ["B02"],
    }
    for kind, keys in switches.items():
        for key in keys:
            network.create_switches(id=key, voltage_level_id=key[0], node1=int(key[1]), node2=int(key[2]), kind=kind)
    network.create_internal_connections(voltage_level_id="B", node1=0, node2=3)

    def ends(key):
        return {"voltage_level1_id": key[0], "node1": int(key[1]), "voltage_level2_id": key[2], "node2": int(key[3])}

    for key, name in (("A2C1", "direct"), ("A3B1", "west"), ("B2C2", "east")):
        network.create_lines(id=key, name=name, r=1, x=10, **ends(key))
    network.create_2_windings_transformers(id="B3b1", rated_u1=138, rated_u2=13, r=0, x=0.3, **ends("B3b1"))
    network.create_loads(id=["town", "farm"], voltage_level_id=["C", "b"], node=[3, 2], p0=[40, 10], q0=[5, 2])
    plant = {"min_p": 0, "max_p": 100, "target_p": 50, "target_v": 140, "voltage_regulator_on": True}
    network.create_generators(id="plant", voltage_level_id="A", node=4, **plant)
    return network


def test_a_tap_in_an_xiidm_network_is_one_circuit_with_its_transformer(tmp_path):
    network = tapped_network()
    network.save(tmp_path / "grid.xiidm", "XIIDM")
    grid = load_grid(tmp_path / "grid.xiidm")
    together, stops = found(grid)
    assert (together, stops) == walked(network)
    assert together["A3B1"] == {"A3B1", "B2C2", "B3b1"} and stops["A3B1"] == {"A01", "A12", "C02", "b01"}
    assert list(grid.equipment_sources) == ["east + west"] and grid.buses.has_breakers.tolist() == [1, 0, 1, 1]


@pytest.mark.parametrize("name", ["microgrid_3.0_merged", "smallgrid_2.4.15_bus_branch"])
def test_a_bus_branch_model_says_nothing_though_cgmes_3_gives_it_nodes(test_data, name):
    grid = read_grid(test_data / f"samples/cgmes/{name}.zip")
    assert not grid.equipment_sources and not grid.end_breakers
