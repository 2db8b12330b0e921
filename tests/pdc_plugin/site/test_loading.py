import pytest

from pdc_plugin.errors import InputError
from pdc_plugin.site import load_site

SITE = '[grid]\nmodel = "models/grid.m"\nmapping = "m.csv"\n[[source]]\nurl = "tcp://pdc:4712"\nidcode = 5\n'


@pytest.mark.parametrize(
    "data",
    [
        SITE.encode("utf-16"),
        SITE.replace("models/", "models\\").replace("\n", "\r\n").encode("utf-8-sig"),
        SITE.replace('"', "”").encode(),
    ],
)
def test_a_site_file_reads_the_same_from_windows(tmp_path, data):
    (tmp_path / "site.toml").write_bytes(data)
    site = load_site(tmp_path / "site.toml")
    assert (site.grid.model, site.source[0].idcode) == (tmp_path / "models/grid.m", 5)


def test_misspelt_keys_are_all_named_with_what_was_meant(tmp_path):
    (tmp_path / "site.toml").write_text(
        SITE.replace("idcode", "idcod") + "[detector]\nfalse_alarm_days = -1\n[jornal]\n"
    )
    with pytest.raises(
        InputError, match=r"(?s)did you mean 'idcode'.*false_alarm_days should be greater.*did you mean 'journal'"
    ):
        load_site(tmp_path / "site.toml")


def test_a_file_name_may_start_with_a_tilde(tmp_path):
    (tmp_path / "site.toml").write_text(SITE.replace("m.csv", "~m.csv"))
    assert load_site(tmp_path / "site.toml").grid.mapping == tmp_path / "~m.csv"
