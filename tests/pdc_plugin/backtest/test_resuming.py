"""Finished work is used again only while all that it came from is the same."""

import gzip
import os
import shutil
import zipfile

import pytest

from harness.readers import comtrade_file
from pdc_plugin.backtest import writing
from pdc_plugin.backtest.archive import list_archive
from pdc_plugin.recordings import write_recording
from pdc_plugin.system.storage import local_copy
from tests.pdc_plugin.rig import FIXTURES, TRIP, named, simulated


def edit_unseen(path, old, new):
    """With the same size and time of modification afterwards."""
    before, data = path.stat(), path.read_bytes()
    assert old in data and len(old) == len(new)
    path.write_bytes(data.replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.fixture
def site(tmp_path):
    return shutil.copytree(FIXTURES / "new_england", tmp_path / "site") / "offline.toml"


@pytest.mark.parametrize("given", ["", "a.cfg", "a.DAT"])
@pytest.mark.parametrize("edited", ["a.cfg", "a.DAT"])
def test_either_half_of_a_comtrade_pair_changes_the_recording(tmp_path, given, edited):
    for name in ("a.cfg", "a.DAT"):
        (tmp_path / name).write_bytes(b"before")
    (before,), _ = list_archive([str(tmp_path / given)], [])
    assert list_archive([str(tmp_path / given)], [])[0] == [before]
    edit_unseen(tmp_path / edited, b"before", b"after!")
    (after,), _ = list_archive([str(tmp_path / given)], [])
    assert after.name == before.name and after != before


def test_an_edited_configuration_moves_the_results(tmp_path, site, run):
    _, configuration, _, data = comtrade_file("ASCII").replace(b"ALDER", b"BUS 2").split(b"---")[1:]
    (folder := tmp_path / "data").mkdir()
    (folder / "a.cfg").write_bytes(configuration.lstrip())
    (folder / "a.dat.gz").write_bytes(gzip.compress(data))
    assert run(site, folder).figures.summary["from"].startswith("2026-01-01T05:30")
    edit_unseen(folder / "a.cfg", b"01/01/2026", b"02/01/2026")
    summary = run(site, folder).figures.summary
    assert summary["from"].startswith("2026-01-02T05:30") and summary["files"] == 1


def test_an_edited_mapping_or_model_is_noticed_and_pages_are_drawn_again(tmp_path, site, run, monkeypatch):
    drawn = []
    monkeypatch.setattr(writing, "_draw", lambda *given: drawn.append(given) or "a page")
    write_recording(recording := tmp_path / "a.c37", [simulated(TRIP)])
    for _ in range(2):
        assert named(run(site, recording, pages=True).events) == ["4-14"]
    assert len(drawn) == 1
    edit_unseen(site.parent / "new_england.m", b"function", b"function")
    run(site, recording, pages=True)
    assert len(drawn) == 2
    edit_unseen(site.parent / "mapping.csv", b"BUS 2,", b"BUS X,")
    assert run(site, recording).figures.pmus[0]["share_unusable"] == 1


def test_a_file_in_a_zip_is_known_by_its_checksum_and_copies_of_one_name_stay_apart(tmp_path):
    listings = []
    for text in ("before", "after!"):
        with zipfile.ZipFile(packed := tmp_path / "a.zip", "w") as file:
            file.writestr(zipfile.ZipInfo("1/a.c37"), text)
            file.writestr(zipfile.ZipInfo("2/a.c37"), "another")
        listings.append(list_archive([f"zip://::file://{packed}"], [])[0])
    assert [a == b for a, b in zip(*listings, strict=True)] == [False, True]
    assert [local_copy(each.name).read_text() for each in listings[1]] == ["after!", "another"]
