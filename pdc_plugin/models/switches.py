"""The switchgear of a pypowsybl network's node-breaker voltage levels. A bus-branch level says nothing."""

from collections.abc import Callable, Mapping
from typing import Any

from detector.grid.switchgear import End, Switch, Switchgear
from pdc_plugin.models.set_points import Row


def switchgear(
    network: Any, rows: Callable[[str], list[Row]], nodes: Mapping[End, tuple[str, int]], line_names: dict[int, str]
) -> Switchgear:
    """`nodes` has each end's voltage level and node. A fictitious switch, which pypowsybl adds, is no breaker."""
    levels = {row.Index: row.name or row.Index for row in rows("voltage_levels") if row.topology_kind == "NODE_BREAKER"}
    gear = Switchgear(nodes={end: node for end, node in nodes.items() if node[0] in levels}, line_names=line_names)
    for row in rows("switches"):
        if (level := row.voltage_level_id) in levels:
            name = "" if row.fictitious else row.name or row.Index
            is_breaker = row.kind == "BREAKER" and not row.fictitious
            joined = (level, row.node1), (level, row.node2)
            gear.switches.append(Switch(name, joined, is_breaker, not row.open, levels[level]))
    for level in sorted(levels):
        wires = network.get_node_breaker_topology(level).internal_connections
        for one, other in zip(wires.node1.tolist(), wires.node2.tolist(), strict=True):
            gear.switches.append(Switch("", ((level, one), (level, other)), is_breaker=False, closed=True))
    return gear
