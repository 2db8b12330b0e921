import pytest

from harness.samples import DYR, M_CASE
from harness.sites import write_site
from pdc_plugin.errors import InputError
from pdc_plugin.onboarding.check import check
from pdc_plugin.onboarding.writing import write_site_files
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model


@pytest.fixture
def site(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "grid.m").write_text(M_CASE)
    (tmp_path / "data/grid.dyr").write_text(DYR)
    return write_site(tmp_path, tmp_path / "grid.m", [10, 20, 40], 'dynamics = "data\\grid.dyr"\n')


def test_the_sites_grid_has_the_machine_data_and_check_lists_what_was_skipped(site):
    assert load_model(load_site(site)).grid.generators.inertia_s[0] == 6.5
    findings = check(site, None)
    assert findings.passed and any("CLODAL" in each.message for each in findings.problems)


def test_a_bad_file_stops_a_run_and_is_one_of_checks_problems(site):
    (site.parent / "data/grid.dyr").write_text(DYR.replace("6.5", "x"))
    with pytest.raises(InputError, match=r"grid\.dyr: line 1"):
        load_model(load_site(site))
    findings = check(site, None)
    errors = [(each.kind, each.place) for each in findings.problems if each.severity == "error"]
    assert (errors, findings.voltages) == ([("dynamics", str(site.parent / "data/grid.dyr"))], 3)


@pytest.mark.parametrize("copy_model", [False, True])
def test_a_site_that_is_written_again_keeps_its_machine_data(site, copy_model):
    files, folder = load_site(site).grid, site.parent / "copy"
    folder.mkdir()
    write_site_files(folder, files.model, files.mapping.read_text(), dynamics=files.dynamics, copy_model=copy_model)
    assert load_model(load_site(folder / "site.toml")).grid.generators.inertia_s[0] == 6.5
    assert (folder / "grid.dyr").exists() == copy_model
