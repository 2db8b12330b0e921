"""The learned file, and `[grid] learned`."""

import json
import re
import shutil
from dataclasses import replace

import pytest

from detector.settings import SECONDS_PER_DAY
from harness.samples import START_S
from pdc_plugin import InputError, Monitor, demo
from pdc_plugin.analysis.run import analyze
from pdc_plugin.onboarding.check import check
from pdc_plugin.recordings import Recording, write_recording
from pdc_plugin.site import learned as learned_file
from pdc_plugin.site import load_site
from pdc_plugin.site.learned import fingerprint, read_learned, write_learned
from pdc_plugin.site.model import load_model
from tests.pdc_plugin.rig import LEARNED, demo_site, simulated

TEXT = LEARNED.read_text("utf-8")
KEY = 'learned = "learned.json"\n'


def test_it_is_written_as_it_was_read_with_a_line_for_each_piece_of_equipment(tmp_path):
    write_learned(path := tmp_path / "new/learned.json", read_learned(LEARNED))
    lines = [json.loads(line.rstrip(",")) for line in path.read_text("utf-8").splitlines() if line.startswith("  ")]
    assert json.loads(path.read_text("utf-8")) == json.loads(TEXT)
    assert lines == json.loads(TEXT)["equipment"] + json.loads(TEXT)["ambient"]


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        json.dumps(json.loads(TEXT), indent="\t", sort_keys=True).encode(),
    ],
    ids=["BOM", "UTF-16 and CRLF", "indented and sorted"],
)
def test_saved_by_an_editor_it_says_the_same(tmp_path, data):
    (tmp_path / "saved.json").write_bytes(data)
    assert fingerprint(read_learned(tmp_path / "saved.json")) == fingerprint(read_learned(LEARNED))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "no such learned file"),
        ("", "not whole JSON"),
        (TEXT[:5000], "not whole JSON"),
        ("[" * 100_000, "not whole JSON"),
        ("{}", "not a file that `pdc-plugin learn` wrote"),
        (TEXT.replace('"version": 1', '"version": 2'), "version 2"),
        (re.sub(r'"sigma": [\d.]+', '"sigma": NaN', TEXT), "entry 1 of its equipment: nan is not a number"),
        (TEXT + " " * 2**20, "larger than the limit of 1 MiB"),
    ],
    ids=["missing", "empty", "cut", "deep", "other", "later", "NaN", "large"],
)
def test_a_bad_one_is_named_with_its_cause(tmp_path, monkeypatch, text, cause):
    monkeypatch.setattr(learned_file, "MAX_LEARNED_BYTES", 2**20)
    site = load_site(demo_site(tmp_path, KEY))
    if text is not None:
        (tmp_path / "learned.json").write_text(text)
    with pytest.raises(InputError, match=rf"learned\.json: .*{cause}"):
        load_model(site)
    assert not load_model(site.without_learned()).learned.estimates


def test_the_file_that_a_monitor_overwrites_is_refused(tmp_path):
    site = demo_site(tmp_path, 'learned = "j.learned/in-use.json"\n[journal]\npath = "j"')
    with pytest.raises(InputError, match="a copy of it"):
        load_model(load_site(site))


def test_it_applies_to_a_given_grid_and_one_of_another_grid_is_warned_of(tmp_path, logged):
    shutil.copy(LEARNED, tmp_path / "learned.json")
    assert "too high" in Monitor.from_file(demo_site(tmp_path, KEY), demo.new_england()).audit()
    assert "have none of its" not in logged()
    values = json.loads(TEXT.replace("BUS ", "OTHER "))
    values["equipment"] = [each for each in values["equipment"] if "channel" in each]
    (tmp_path / "learned.json").write_text(json.dumps(values))
    Monitor.from_file(tmp_path / "site.toml")
    assert "learned.json: this model and mapping have none of its" in logged()


@pytest.mark.parametrize(("age_days", "faded_days"), [(29, 0), (-29, 0), (745, 720), (-31, -30)])
def test_it_fades_by_the_time_of_the_data_in_whole_steps(tmp_path, age_days, faded_days):
    learned = replace(read_learned(LEARNED), time_s=START_S - age_days * SECONDS_PER_DAY)
    model = load_model(load_site(demo_site(tmp_path)), learned=learned)
    write_recording(tmp_path / "quiet.c37", [simulated()[:5]])
    first, second = (analyze(model, [Recording(tmp_path / "quiet.c37")], list).model for _ in range(2))
    expected = learned.faded(learned.time_s + faded_days * SECONDS_PER_DAY) if faded_days else learned
    assert first is second and fingerprint(first.learned) == fingerprint(expected)


def test_check_says_how_much_of_it_matches(tmp_path):
    (tmp_path / "learned.json").write_text(TEXT.replace('"BUS 16"', '"RENAMED"'))
    found, known = check(demo_site(tmp_path, KEY), None).learned_matches
    assert found == known - 1
