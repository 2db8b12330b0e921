"""Time and memory against a file's length, and how soon one past a limit is refused: `python -m benchmarks.reading`."""

import logging
import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import dpkt
import psutil

from benchmarks.table import Row, print_rows
from detector import ModelError
from detector.grid import read_grid
from detector.grid.files import MAX_FILE_BYTES
from harness import samples
from pdc_plugin import demo
from pdc_plugin.errors import InputError
from pdc_plugin.mapping import read_mapping
from pdc_plugin.recordings import Recording

MOST_TIME, MOST_MEMORY = 13, 1.5  # for ten times the file
QUICK_S = 5.0

Read = Callable[[Path], object]


def _play(path: Path) -> int:
    return sum(map(len, Recording(path)))


def _capture(frames: int, writer: type = dpkt.pcap.Writer) -> bytes:
    data = samples.stream(frames)
    return samples.capture([samples.packet(data[at : at + 1400], at) for at in range(0, len(data), 1400)], writer)


def _wide(frames: int) -> bytes:
    return samples.wide_csv(frames, lambda at: f"{samples.START_S + at / 30:.3f}").encode()


def _unsorted(frames: int) -> bytes:
    header, *lines = samples.long_csv(frames).splitlines()
    return "\n".join([header, *lines[::2], *lines[1::2]]).encode()


def _raw(buses: int) -> bytes:
    numbers = range(1, buses + 1)
    sections = [
        [f"{n},'BUS {n}',230,{3 if n == 1 else 1},1,1,1,1.0,0.0" for n in numbers],
        [f"{n},'1',1,1,1,0.1,0.01" for n in numbers],
        [],
        ["1,'1',10,0"],
        [f"{n // 2},{n},'1',0.001,0.01,0.0,0,0,0,0,0,0,0,1" for n in numbers[1:]],
    ]
    return "\n".join(["0,100,33", "", "", *(line for lines in sections for line in (*lines, "0")), "Q"]).encode()


def _matpower(buses: int) -> bytes:
    bus = "".join(f"{n} {3 if n == 1 else 1} 0.1 0.01 0 0 1 1 0 230;\n" for n in range(1, buses + 1))
    branch = "".join(f"{n // 2} {n} 0.001 0.01 0 0 0 0 0 0 1;\n" for n in range(2, buses + 1))
    return f"baseMVA = 100;\nbus = [{bus}];\ngen = [1 10 0 0 0 1 100 1 20];\nbranch = [{branch}];\n".encode()


def _mapping(rows: int) -> bytes:
    return "\n".join(["station,channel,bus", *(f"PMU {at},V1,{at % 39 + 1}" for at in range(rows))]).encode()


def _time_s(read: Read, path: Path) -> float:
    started = time.process_time()
    read(path)
    return time.process_time() - started


def _resident_bytes(path: Path) -> int:
    logging.disable()
    process = psutil.Process()
    return max(int(process.memory_info().rss) for _ in Recording(path))


def _peak_bytes(path: Path) -> int:
    """In a new process, which holds nothing else."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_resident_bytes, (path,))


def _growth(folder: Path, name: str, make: Callable[[int], bytes], count: int, read: Read) -> Row:
    usual, large = folder / "usual", folder / "large"
    usual.write_bytes(make(count))
    large.write_bytes(make(10 * count))
    # Five reads of the usual file on each side of the large one, so that a change in the machine's speed hits both.
    times_s = [_time_s(read, path) for path in (*[usual] * 5, large, *[usual] * 5)]
    large_s = times_s.pop(5)
    usual_s = sum(times_s) / len(times_s)
    measured, met = f"{large_s / usual_s:.1f} times the time ({usual_s:.2f} s)", large_s / usual_s < MOST_TIME
    if read is _play:
        usual_mb, large_mb = _peak_bytes(usual) / 1e6, _peak_bytes(large) / 1e6
        measured, met = (
            f"{measured}; {large_mb:.0f} MB against {usual_mb:.0f}",
            met and large_mb < MOST_MEMORY * usual_mb,
        )
    return Row(f"Ten times {name.format(f'{count:,}')}", f"under {MOST_TIME} times the time", measured, met)


def _refusal(folder: Path, name: str, data: bytes, read: Read) -> Row:
    (folder / "refused").write_bytes(data)
    started, refused = time.process_time(), False
    try:
        read(folder / "refused")
    except (InputError, ModelError):
        refused = True
    took_s = time.process_time() - started
    return Row(f"Refuse {name}", f"under {QUICK_S:g} s", f"{took_s:.2f} s", refused and took_s < QUICK_S)


def rows(folder: Path) -> Iterator[Row]:
    mapping = partial(read_mapping, grid=demo.new_england())
    yield _growth(folder, "a `.c37` of {} frames", samples.stream, 50_000, _play)
    yield _growth(folder, "that, gzipped", lambda frames: samples.gzipped(samples.stream(frames)), 50_000, _play)
    yield _growth(folder, "a pcap of {} frames", _capture, 20_000, _play)
    yield _growth(folder, "a pcapng of {} frames", partial(_capture, writer=dpkt.pcapng.Writer), 20_000, _play)
    yield _growth(folder, "a wide CSV of {} frames", _wide, 36_000, _play)
    yield _growth(folder, "a long, unsorted CSV of {} frames", _unsorted, 18_000, _play)
    yield _growth(folder, "a RAW file of {} buses", _raw, 3000, read_grid)
    yield _growth(folder, "a MATPOWER case of {} buses", _matpower, 3000, read_grid)
    yield _growth(folder, "a mapping of {} rows", _mapping, 1000, mapping)
    for what, lead, filler in (
        ("zeros", b"", b"\0"),
        ("blank lines", samples.wide_csv().encode(), b"\n"),
        ("one frame", samples.stream(), samples.batch(1).encode()),
    ):
        member = samples.gzipped(filler * (10**7 // len(filler)))
        yield _refusal(folder, f"a gigabyte of {what}, gzipped", samples.gzipped(lead) + member * 100, _play)
    yield _refusal(folder, "a model past its limit", bytes(MAX_FILE_BYTES + 1), read_grid)
    yield _refusal(folder, "a mapping of 200,000 rows", _mapping(200_000), mapping)


if __name__ == "__main__":
    logging.disable()
    with tempfile.TemporaryDirectory() as temporary:
        print_rows(rows(Path(temporary)))
