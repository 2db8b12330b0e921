from contextlib import contextmanager

import pytest

from harness.loopback import free_port
from harness.waiting import wait_for
from pdc_plugin import Monitor
from tests.pdc_plugin.rig import demo_site, fed, running
from tests.pdc_plugin.web.browser import TOKEN, browsing

page = pytest.fixture(browsing, name="page")


@pytest.fixture
def console(tmp_path, monkeypatch, logged):
    """Runs a monitor with a journal and its page, and yields it, the function that feeds it, and the page's URL."""
    monkeypatch.setenv("DAY_TOKEN", TOKEN)

    @contextmanager
    def run(writable=True, site=demo_site, more=""):
        port = free_port()
        more += f'[journal]\npath = "journal.sqlite"\nkeep_days = 36500\n[web]\nport = {port}\n'
        monitor = Monitor.from_file(site(tmp_path, more + 'token_env = { "day shift" = "DAY_TOKEN" }' * writable))
        monitor.serve_page()
        give = fed(monitor)
        with running(monitor):
            wait_for(lambda: f":{port}/" in logged())
            yield monitor, give, f"http://127.0.0.1:{port}/"

    return run
