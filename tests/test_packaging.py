import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from pdc_plugin.system.extras import EXTRAS
from tests import reference
from tests.pdc_plugin.rig import program

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def test_the_version_is_shown_and_heads_the_changelog():
    assert program("--version").stdout == f"pdc-plugin {PROJECT['version']}\n"
    assert (ROOT / "CHANGELOG.md").read_text("utf-8").split("\n## ")[1].split()[0] == PROJECT["version"]


@pytest.mark.parametrize("extra", EXTRAS)
def test_a_missing_extra_names_the_libraries_that_the_project_declares(extra):
    assert [Requirement(each).name for each in PROJECT["optional-dependencies"][extra]] == list(EXTRAS[extra])


@pytest.mark.parametrize("path", ["detector.py", "protocol/__init__.py"])
def test_a_users_own_module_that_hides_ours_is_named(tmp_path, path):
    (tmp_path / path).parent.mkdir(exist_ok=True)
    (tmp_path / path).write_text("")
    done = subprocess.run([sys.executable, "-c", "import pdc_plugin"], cwd=tmp_path, capture_output=True, text=True)
    assert f"{tmp_path / path.removesuffix('/__init__.py')} hides the package" in done.stderr


def test_every_public_class_and_function_has_its_entry_in_the_reference():
    assert reference.undescribed() == []
    assert reference.PATH.read_text("utf-8") == reference.text(), "write it again: python -m tests.reference"
