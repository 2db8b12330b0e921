"""Rows of a log that name circuits, transformers and buses, against alarms that are written out."""

import pytest

from harness.samples import START_S
from pdc_plugin.backtest.alarms import alarms_in
from pdc_plugin.backtest.outage_log import read_log
from pdc_plugin.backtest.quality import Quality
from pdc_plugin.backtest.scoring import score
from pdc_plugin.backtest.setup import Setup, dated_cases
from pdc_plugin.recordings import CsvOptions
from pdc_plugin.site import load_site
from tests.pdc_plugin.events import equipment, outage
from tests.pdc_plugin.rig import equipment_site

HOUR = [(START_S - 1800, START_S + 1800)]


@pytest.fixture(scope="module")
def setups(tmp_path_factory):
    sites = {told: load_site(equipment_site(tmp_path_factory.mktemp("site"), told=told)) for told in (True, False)}
    return {told: Setup(site, dated_cases(str(site.grid.model), None), CsvOptions()) for told, site in sites.items()}


@pytest.mark.parametrize(
    ("told", "rows", "alarmed", "results", "unlogged"),
    [
        (True, ["CEDAR,ALDER,"], ["ALDER-CEDAR"], ["named"], 0),
        (True, ["4,40,", "40,14,"], ["ALDER-CEDAR"], ["named", "repeat"], 0),
        (True, ["ALDER,SPUR,"], ["ALDER-CEDAR"], ["named"], 0),
        (True, ["OAK,ASH,tee line"], ["TEE LINE"], ["named"], 0),
        (True, ["18,27,", "3,18,"], ["TEE LINE"], ["named", "repeat"], 0),
        (True, [",,AUTO 1"], ["11-12"], ["named"], 0),
        (True, ["12,45,"], ["AUTO 1"], ["named"], 0),
        (True, ["4,14,"], ["4-5"], ["misnamed"], 0),
        (True, ["4,15,"], ["4-14"], ["missed"], 1),
        (False, ["4,14,"], ["4-14 via 40"], ["named"], 0),
        (False, ["4,14,"], ["40-14"], ["named"], 0),
        (False, ["18,27,"], ["3-18-27"], ["named"], 0),
        (False, ["4,14,"], ["4-40", "40-14"], ["named"], 0),
        (False, ["4,14,"], ["4-40", "4-40"], ["named"], 1),
        (True, ["15,16,", "16,17,", "21,16,"], ["bus 16"], ["named"] * 3, 0),
        (True, [",,ELM bus", "16,17,"], ["bus 16"], ["named"] * 2, 0),
        (True, [",,ELM bus"], ["15-16", "16-17"], ["named"], 0),
        (True, [",,ELM bus"], ["bus 15"], ["misnamed"], 0),
        (True, ["4,14,"], ["bus 14"], ["named"], 0),
    ],
    ids=str,
)
def test_a_row_is_matched_to_alarms_by_their_branches(setups, tmp_path, told, rows, alarmed, results, unlogged):
    (log := tmp_path / "log.csv").write_text(
        "time,from,to,line\n" + "".join(f"2026-01-01 00:00:01,{row}\n" for row in rows)
    )
    alarms = alarms_in(outage(at, candidates=(equipment(text, told),)) for at, text in enumerate(alarmed))
    found = score(setups[told], read_log(log, None, None), alarms, [], Quality(HOUR, HOUR), 30)
    assert ([each.result for each in found.verdicts], len(found.unlogged)) == (results, unlogged)
