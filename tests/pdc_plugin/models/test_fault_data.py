"""Lengths and zero-sequence data of pandapower and CGMES, and those that a site file adds."""

import numpy as np
import pytest

from harness.sequence_data import LINE, raw_text, seq_text, zero_matrix
from pdc_plugin.models import from_pandapower, read_grid
from pdc_plugin.onboarding.check import check
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model


@pytest.fixture
def net():
    """A triangle at 110 kV with a double circuit, and transformers of each kind. Their cores draw next to nothing."""
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 8, [110, 110, 110, 20, 20, 60, 30, 10])
    pp.create_ext_grid(net, 0, s_sc_max_mva=3000, rx_max=0.1, x0x_max=1.5, r0x0_max=0.2)
    zero = {"r0_ohm_per_km": 0.3, "x0_ohm_per_km": 1.2, "c0_nf_per_km": 6}
    for start, end, length_km, parallel in ((0, 1, 30, 2), (1, 2, 1, 1), (2, 0, 45, 1)):
        pp.create_line_from_parameters(net, start, end, length_km, 0.1, 0.4, 10, 1, parallel=parallel, **zero)
    zero = {"vk0_percent": 10, "vkr0_percent": 0.5, "mag0_percent": 1e9, "mag0_rx": 0, "si0_hv_partial": 0.5}
    for bus, kv, group, ohms in ((3, 21, "Dyn", 2), (4, 20, "YNd", 15), (5, 63, "YNyn", 0)):
        pp.create_transformer_from_parameters(
            net, 1, bus, 40, 110, kv, 0.4, 12, 0, 0, vector_group=group, xn_ohm=ohms, **zero
        )
    zero = {f"vk0_{side}_percent": each for side, each in (("hv", 10), ("mv", 7), ("lv", 12))}
    zero |= {f"vkr0_{side}_percent": 0.3 for side in ("hv", "mv", "lv")}
    pp.create_transformer3w_from_parameters(
        net, 2, 6, 7, 115, 31, 10, 40, 30, 20, 11, 9, 13, 0.3, 0.3, 0.3, 0, 0, vector_group="YNynd", **zero
    )
    return net


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:An ill-conditioned")  # from pandapower
def test_a_nets_zero_sequence_impedances_are_those_of_pandapowers_short_circuit(net, monkeypatch):
    from pandapower.shortcircuit import calc_sc

    grid = from_pandapower(net)
    for module in ("build_branch", "pd2ppc_zero"):  # IEC 60909's factor is no part of the network
        monkeypatch.setattr(f"pandapower.{module}._transformer_correction_factor", lambda *_: 1.0)
    calc_sc(net, fault="1ph", case="max")
    earthed = [0, 1, 2, 3, 5, 6]
    theirs = (net.res_bus_sc.rk0_ohm + 1j * net.res_bus_sc.xk0_ohm)[earthed].to_numpy()
    impedance_pu = np.linalg.inv(zero_matrix(grid) + 1e-9 * np.eye(len(grid.buses))).diagonal()
    assert (impedance_pu * grid.buses.base_kv**2 / grid.base_mva)[earthed] == pytest.approx(theirs, rel=1e-3)
    assert np.abs(impedance_pu[[4, 7]]).min() > 1e6
    assert grid.branches.length[:4] == pytest.approx([30, 30, np.nan, 45], nan_ok=True) and grid.length_unit == "km"


def test_what_a_net_leaves_blank_is_unknown(net):
    net.line.loc[0, "x0_ohm_per_km"] = np.nan
    net.trafo["vector_group"] = None
    net.trafo3w = net.trafo3w.drop(columns="vk0_hv_percent")
    net.ext_grid = net.ext_grid.drop(columns="x0x_max")
    grid = from_pandapower(net)
    branches = grid.branches
    assert np.isfinite(branches.zero_series_pu).tolist() == [False] * 2 + [True] * 2 + [False] * 3 + [True] * 3
    assert np.isnan(grid.buses.zero_shunt_pu[0])
    assert grid.buses.zero_shunt_pu[-1] == pytest.approx(1 / branches.impedance_pu[-1])


def test_entsoes_mini_grid_has_the_data_of_the_iec_60909_example(test_data):
    pytest.importorskip("pypowsybl")
    grid = read_grid(test_data / "samples/cgmes/minigrid_3.0_node_breaker.zip")
    branches, base_ohms = grid.branches, 110**2 / grid.base_mva
    line, step_up = (branches.name.tolist().index(name) for name in ("L1", "T1"))
    assert (branches.length[line], grid.length_unit) == (20, "km")
    assert base_ohms / branches.zero_series_pu[line] == pytest.approx(20 * (0.32 + 1.26j))
    # T1 is YNd5, of 150 MVA at 115 kV and 16%. X0 is 0.95 of X, and the neutral has 22 Ω.
    to_earth_pu = branches.zero_from_shunt_pu[step_up] + branches.zero_to_shunt_pu[step_up]
    assert branches.zero_series_pu[step_up] == 0
    assert (base_ohms / to_earth_pu).imag == pytest.approx(0.95 * 0.16 * 115**2 / 150 + 3 * 22, rel=1e-3)


def test_a_tie_line_has_both_its_halves(test_data):
    pytest.importorskip("pypowsybl")
    branches = read_grid(test_data / "samples/cgmes/microgrid_3.0_merged.zip").branches
    ties = [row for row, mrid in enumerate(branches.mrid) if " + " in mrid]
    assert ties and np.isfinite(branches.zero_series_pu[ties]).all()
    assert sorted(branches.length[ties]) == [2 * 22, 2 * 23, 2 * 30, 2 * 35, 2 * 40]


def test_a_site_file_adds_sequence_data_and_a_unit_and_check_counts_them(tmp_path):
    files = {
        "site.toml": '[grid]\nmodel = "g.raw"\nmapping = "m.csv"\nsequence = ".\\g.seq"\nlength_unit = "MI"\n',
        "m.csv": "station,channel,bus\nA,V,1\nB,V,2\n",
        "g.raw": raw_text("", "YNynd"),
        "g.seq": seq_text(lines=[LINE]),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    grid = load_model(load_site(tmp_path / "site.toml")).grid
    assert grid.length_unit == "mi" and grid.branches.zero_series_pu[0] == pytest.approx(1 / (0.03 + 0.3j))
    assert str(check(tmp_path / "site.toml", None).fault_data) == (
        "Lengths for 1 of 3 lines, in mi. Zero-sequence data for 1 of 3 lines and 1 of 2 transformers."
    )
    assert "set `length_unit`" in str(check(None, tmp_path / "g.raw").fault_data)
    (tmp_path / "g.seq").write_text("0, 30\n")
    findings = check(tmp_path / "site.toml", None)
    assert [each.kind for each in findings.problems if each.severity == "error"] == ["sequence"]
