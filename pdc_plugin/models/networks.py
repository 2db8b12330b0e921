"""Loading a network with pypowsybl, in the state for which its voltages were solved."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from detector.errors import ModelError, listing
from detector.grid import Grid
from detector.grid.files import checked_finite
from pdc_plugin.models.powsybl import Supplement, network_grid
from pdc_plugin.system.extras import needing


@contextmanager
def importing(what: str) -> Iterator[None]:
    """Around all use of pypowsybl for `what`."""
    with needing("cgmes", what):
        import pypowsybl
    try:
        yield
    except pypowsybl.PyPowsyblError as error:
        raise ModelError(f"pypowsybl cannot read it: {' '.join(str(error).split())[:300]}") from None


def load_network(archive: bytes, parameters: dict[str, str]) -> Any:
    import pypowsybl

    return pypowsybl.network.load_from_binary_buffer(io.BytesIO(archive), parameters)


def substation_places(network: Any) -> dict[str, complex]:
    positions = network.get_extensions("substationPosition")
    return dict(zip(positions.index, positions.longitude + 1j * positions.latitude, strict=True))


def stored_grid(network: Any, supplement: Supplement) -> Grid:
    """Stored voltages go with the taps and shunt sections that their load flow ended on, not those it started from."""
    import pypowsybl

    if nodes := network.get_dc_nodes().index.tolist():
        raise ModelError(f"a detailed DC network is not read: export it as HVDC lines. Its nodes are {listing(nodes)}")
    network.apply_solved_tap_position_and_section_count_values()
    notes = []
    if network.get_buses().query("connected_component == 0").v_mag.isna().any():
        if pypowsybl.loadflow.run_ac(network)[0].status.name == "CONVERGED":
            notes.append("some buses have no stored voltage, so pypowsybl's load flow gave them all")
        else:
            notes.append("some buses have no stored voltage, and pypowsybl's load flow failed")
        supplement = replace(supplement, node_voltages_kv={})
    with np.errstate(all="ignore"):  # the result is checked instead
        grid = checked_finite(network_grid(network, supplement))
    return replace(grid, warnings=(*notes, *grid.warnings))
