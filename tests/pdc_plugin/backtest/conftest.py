from contextlib import nullcontext
from dataclasses import replace

import pytest

from pdc_plugin.backtest.outage_log import read_log
from pdc_plugin.backtest.setup import Setup, dated_cases
from pdc_plugin.backtest.whole import Request, backtest
from pdc_plugin.backtest.workers import Here
from pdc_plugin.recordings import CsvOptions
from pdc_plugin.site import load_site


@pytest.fixture
def run(tmp_path):
    """A backtest in this process. Keys that are not the request's are the set-up's."""

    def run(site, *paths, log=None, workers=None, span_s=60.0, folder="out", pages=False, learn=False, **keys):
        site = load_site(site)
        setup = replace(Setup(site, dated_cases(str(site.grid.model), None), CsvOptions()), **keys)
        logged = log and read_log(log, None, None)
        own = [log] if log else []
        request = Request(list(map(str, paths)), tmp_path / folder, logged, own, 5, span_s, pages, learn)
        return backtest(setup, request, workers or Here(), lambda *_: nullcontext(lambda _: None))

    return run
