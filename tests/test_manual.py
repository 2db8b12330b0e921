"""The promise to users: the manual's programs, commands and site files work as they are written."""

import re
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import get_args

import numpy as np
import pytest
import typer

from harness.loopback import Receiver, free_port
from harness.program import PROGRAM
from harness.sites import write_site
from harness.waiting import PATIENCE_S, wait_for
from pdc_plugin import InputError, Monitor, demo
from pdc_plugin.cli import build_app
from pdc_plugin.recordings import Recording
from pdc_plugin.site import Site, load_site
from tests.pdc_plugin.rig import (
    FIXTURES,
    ROOT,
    TRIP,
    demo_site,
    printed_until,
    program,
    serving,
    simulated,
    source,
)

# tops.md is about the benchmarks, which are not installed.
PAGES = [ROOT / "README.md", *(page for page in sorted(ROOT.glob("docs/*.md")) if page.name != "tops.md")]
PORT = "4712"  # of the device in every example


def blocks(language, pages=PAGES):
    texts = (page.read_text("utf-8") for page in pages)
    return [block for text in texts for block in re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)]


def commands_in(*pages):
    return [shlex.split(line) for line in "".join(blocks("sh", pages)).replace("\\\n", "").splitlines()]


def example(words, port=PORT):
    """The one block of Python that has these words."""
    (block,) = (each for each in blocks("python") if words in each)
    return block.replace(PORT, str(port))


def printed_by(block, **names):
    """The arguments of each `print`. `names` are those that the block takes from the text before it."""
    printed = []
    exec(block, {"print": lambda *values: printed.append(values), **names})
    return printed


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with the files that the examples name."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(demo.MODEL, "grid.m")
    demo_site(tmp_path)
    return tmp_path


def test_each_block_of_python_has_a_test():
    tests = [name for name in globals() if name.startswith("test_python_")]
    assert len(blocks("python")) == len(tests) + 1  # one test has both ends of a stream


def test_python_calls_back_with_the_line(folder):
    def stop_at(*values):
        printed.append(values)
        names["monitor"].stop()

    printed = []
    names = {"print": stop_at}
    with serving([simulated(TRIP)]) as url:
        demo_site(folder, source(url))
        exec(example("@monitor.on_alarm").replace("monitor.run()", f"monitor.run({PATIENCE_S})"), names)
    assert printed[0][:2] == ("raised", "4-14")


def test_python_reads_the_pmu_that_it_emulates():
    def first_batch():
        with suppress(InputError):  # the PMU is not listening yet
            return printed_by(example("in Stream(", port) + "    break")

    port = free_port()
    with ThreadPoolExecutor() as threads:
        pmu = threads.submit(printed_by, example("emulate(", port))
        ((_, magnitudes),) = wait_for(first_batch)
        pmu.result()
    assert magnitudes == pytest.approx([132_790])


def test_python_adds_a_sink(folder):
    monitor = Monitor.from_file("site.toml")
    monitor.add_source([simulated(TRIP)])
    with Receiver() as receiver:
        block = re.sub(r"https://[^/]+", receiver.url, example("Webhook("))
        printed_by(block, monitor=monitor)
        monitor.run()
        assert wait_for(lambda: receiver.accepted)[0]["type"] == "line_outage"


def test_python_takes_frames_from_pypmu(folder):
    names = {"monitor": Monitor.from_file("site.toml")}
    with serving([simulated(TRIP)], speed=1) as url:
        exec(example("synchrophasor", url.rpartition(":")[2]), names)
        names["pdc"].quit()
    assert names["pdc"].pmu_cfg2.get_num_pmu() == len(demo.PMU_BUSES)


def test_python_takes_a_pandapower_net(folder):
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.create_empty_network()
    buses = pandapower.create_buses(net, 3, 110, index=[1, 2, 3])
    pandapower.create_ext_grid(net, 1)
    pandapower.create_load(net, 2, 20)
    pandapower.create_lines(net, buses, np.roll(buses, 1), 10, "243-AL1/39-ST1A 110.0")
    write_site(folder, folder / "absent.m", buses)
    names = {"net": net}
    exec(example("from_pandapower"), names)
    assert isinstance(names["monitor"], Monitor)


def test_python_scores_trials_on_an_ordinary_day(folder):
    outcomes = [outcome for (scored,) in printed_by(example("DayBench")) for outcome in scored]
    assert [each.is_outage for each in outcomes] == [True, True, False]


def test_python_selects_the_angles_that_pmus_measure(folder):
    (shape,), (angles_deg,) = printed_by(example("selection_matrix"))
    grid = demo.new_england()
    volts = grid.buses.voltage_pu[[grid.bus_positions[bus] for bus in (2, 16, 19, 31)]]
    assert shape == (3, 39)
    assert angles_deg == pytest.approx(np.angle(volts[:3] / volts[3], deg=True))


@pytest.mark.parametrize("block", blocks("toml"), ids=lambda block: block.split()[0])
def test_each_site_file_loads(block, tmp_path):
    grid = "" if "[grid]" in block else '[grid]\nmodel = "grid.m"\nmapping = "mapping.csv"\n'
    (tmp_path / "site.toml").write_text(grid + block)
    assert load_site(tmp_path / "site.toml").model_fields_set == set(re.findall(r"^\[+(\w+)", grid + block, re.M))


def keys_within(annotation):
    fields = getattr(annotation, "model_fields", {})
    inner = [*get_args(annotation), *(field.annotation for field in fields.values())]
    return set(fields).union(*map(keys_within, inner))


def test_each_key_in_the_tables_of_the_site_file_is_in_its_section():
    shown = set()
    section = column = None
    for line in (ROOT / "docs/site-file.md").read_text("utf-8").splitlines():
        section = named[1] if (named := re.match(r"(?:##|\|) `\[+(\w+)", line)) else section
        cells = [cell.strip() for cell in line.split("|")]
        if len(cells) == 1 or {"key", "keys"} & set(cells):
            column = next((at for at, cell in enumerate(cells) if cell in ("key", "keys")), None)
        elif column:
            without_defaults = re.sub(r"\(.*?\)", "", cells[column])
            shown |= {(section, key) for key in re.findall(r"`(\w+)`", without_defaults)}
    assert {("source", "idcode"), ("sink", "token_env"), ("web", "roles")} < shown
    assert [(name, key) for name, key in shown if key not in keys_within(Site.model_fields[name].annotation)] == []


def test_each_flag_that_is_shown_belongs_to_its_command():
    commands = typer.main.get_command(build_app()).commands
    flags = {
        name: {flag for option in command.params for flag in (*option.opts, *option.secondary_opts, "--help")}
        for name, command in commands.items()
    }
    spans = [span.split() for page in PAGES for span in re.findall(r"`([^`\n]+)`", page.read_text("utf-8"))]
    shown = set()
    for words in filter(None, [*spans, *commands_in(*PAGES)]):
        first, *rest = words[1:] if words[0] == "pdc-plugin" and words[1:] else words
        if first in flags:
            shown |= {(first, flag) for flag in re.findall(r"--[a-z-]+", " ".join(rest))}
    assert {("run", "--config"), ("simulate", "--write-site")} < shown
    assert [(name, flag) for name, flag in shown if flag not in flags[name]] == []


def test_the_tutorial_works_as_written(tmp_path):
    shutil.copytree(FIXTURES, tmp_path / "fixtures")
    port = str(free_port())
    device = None
    alarm = re.search(r"Line \S+ \(.*\) opened", (ROOT / "docs/tutorial.md").read_text("utf-8"))[0]
    output = ""
    try:
        for words in commands_in(ROOT / "docs/tutorial.md"):
            words = [word.replace(PORT, port) for word in words]
            if words[1] == "replay":
                device = subprocess.Popen([*PROGRAM, *words[1:]], cwd=tmp_path, stdout=subprocess.PIPE)
                device.stdout.readline()
            elif words[1] == "run":  # to its alarm, which on a slow machine may come after the tutorial's duration
                output += printed_until(alarm, *words[1:], cwd=tmp_path)
            elif words[0] == "pdc-plugin":
                output += program(*words[1:], cwd=tmp_path).stdout
            else:
                subprocess.run(words, cwd=tmp_path, check=True)
    finally:
        device.kill()
        device.communicate()
    assert output.count(alarm) >= 2 and "0 errors" in output


def test_the_fixtures_are_what_their_commands_make(tmp_path):
    shutil.copytree(FIXTURES, tmp_path / "fixtures", ignore=shutil.ignore_patterns("*.c37"))
    for words in commands_in(FIXTURES / "README.md"):
        program(*words[1:], cwd=tmp_path)
    for kept in FIXTURES.glob("*/*.c37"):
        (ours,), (made,) = Recording(kept), Recording(tmp_path / kept.relative_to(ROOT))
        assert made.phasors == pytest.approx(ours.phasors, rel=1e-4)


@pytest.mark.parametrize(
    ("example", "word"),
    [
        ("callback.py", "4-14"),
        ("plain_arrays.py", "4-14"),
        ("read_stream.py", "BUS 2"),
        ("print_stream.py", "BUS 2"),
        ("both_ends_async.py", "ALDER 132790"),
    ],
)
def test_each_example_runs(example, word):
    recording = FIXTURES / "new_england/trip.c37"
    with serving(list(Recording(recording))) as url:
        arguments = {"read_stream.py": [url.rpartition(":")[2]], "print_stream.py": [url]}.get(example, [])
        done = subprocess.run(
            [sys.executable, ROOT / "examples" / example, *arguments],
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
        )
    assert done.returncode == 0 and word in done.stdout, done.stderr
