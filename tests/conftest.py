import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def test_data():
    """The folder of outside captures, models and trials. Tests that need it skip without it."""
    folder = os.environ.get("PDC_PLUGIN_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("PDC_PLUGIN_TEST_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture
def logged(caplog):
    """A function that gives all that has been logged so far."""
    caplog.set_level("DEBUG")
    return lambda: caplog.text
