"""Every reader that takes outside bytes, with seeds to mutate. The fuzzer and the property tests both use them."""

import io
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import dpkt
import scipy.io

from detector import Detector, ModelError, VoltageSensor
from detector.encoding import decode_text
from detector.grid import solve
from detector.grid.dyr import parse_dyr
from detector.grid.files import parse_grid
from detector.grid.machines import with_dynamics
from detector.grid.matlab import parse_m
from harness import samples
from harness.sttp import metadata_xml
from harness.substations import BREAKER, STATIONS, raw_text
from pdc_plugin import demo
from pdc_plugin.backtest.outage_log import read_log
from pdc_plugin.errors import InputError
from pdc_plugin.mapping.breakers import read_switching
from pdc_plugin.mapping.circuits import CircuitFinder
from pdc_plugin.mapping.coordinates import map_positions
from pdc_plugin.mapping.entries import parse_mapping
from pdc_plugin.models.contingencies import with_listed_equipment
from pdc_plugin.recordings import CsvOptions, Recording
from pdc_plugin.site import load_site
from pdc_plugin.site.learned import read_learned
from pdc_plugin.sources.sttp.metadata import Metadata
from protocol import (
    Client,
    Command,
    CommandFrame,
    ConfigurationFrame,
    FrameType,
    HeaderFrame,
    ProtocolError,
    Receiver,
    Server,
)

MAX_PENDING_BYTES = 65_535
ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Target:
    read: Callable
    seeds: Callable[[], list[bytes]]


def attempt(name, data, folder):
    """Whether the input was accepted. Only the project's own errors may refuse it."""
    with suppress(InputError, ModelError, ProtocolError):
        TARGETS[name].read(data, folder)
        return True
    return False


def _resealed(data):
    """Good checksums on whatever looks like a frame, so that mutations reach the decoders."""
    frames = []
    while len(data) >= 16 and data[0] == 0xAA and (size := int.from_bytes(data[2:4])) >= 16:
        frames.append(samples.sealed(data[:size]))
        data = data[size:]
    return b"".join(frames) + data


def _conversations(data, _folder):
    receiver, client, server = Receiver(trust_last=True), Client(7), Server(samples.LAYOUT)
    size, data = 1 + len(data) % 97, _resealed(data)
    for at in range(0, len(data), size):
        piece = data[at : at + size]
        receiver.feed(piece)
        client.receive(piece)
        server.receive(piece, samples.START_S)
        client.take()
        client.poll(samples.START_S + at / 100)
        assert receiver.parser.pending_bytes <= MAX_PENDING_BYTES
    client.diagnosis()
    for batch in receiver.finish():
        batch.encode()


def _recording(data, folder):
    (folder / "input").write_bytes(data)
    list(Recording(folder / "input"))


def _site(data, folder):
    (folder / "site.toml").write_bytes(data)
    load_site(folder / "site.toml")


def _dynamics(data, _folder):
    dynamics = parse_dyr(decode_text(data))
    for model in (samples.M_CASE, samples.raw_case()):
        with_dynamics(parse_grid(model.encode()), dynamics)


_SUBSTATIONS = raw_text(devices=[(3, 6, "CB", BREAKER)], groups=["1,2,'&1',1,4"], stations=STATIONS)
_CONTINGENCIES = (
    b"CONTINGENCY 'L 1' / tapped\n OPEN BRANCH FROM BUS 8 TO BUS 9 CKT 1\n TRIP LINE FROM BUS 9 TO BUS 39\n"
    b" DISCONNECT BUS 9\n REMOVE LOAD 1 FROM BUS 9\nEND\nSINGLE BRANCH IN SUBSYSTEM 'A'\nEND\n",
    b"name,from_bus,to_bus,circuit\nL 1,8,9,1\n,9,39,\nL 1,1,2,1\n",
)


def _frames():
    others = [ConfigurationFrame(samples.LAYOUT, FrameType.CFG3).encode(), HeaderFrame(7, "text").encode()]
    others += [CommandFrame(7, command).encode() for command in (Command.SEND_CFG3, Command.START)]
    return [samples.stream(), *(each + samples.batch(2).encode() for each in others)]


def _captures():
    data = samples.stream()
    packets = [samples.packet(data[at : at + 200], at) for at in range(0, len(data), 200)] + [samples.packet(data)]
    return [samples.capture(packets), samples.capture(packets, dpkt.pcapng.Writer), samples.gzipped(data)]


def mat_case(compressed=False):
    case, file = parse_m(samples.M_CASE), io.BytesIO()
    scipy.io.savemat(file, {"mpc": {"baseMVA": case.base_mva, **case.matrices}}, do_compression=compressed)
    return file.getvalue()


def comtrade_file(kind, first_us=0):
    """A combined file of four records: 199 kV at 30° and 59.98 Hz, with the third flagged, on a clock 5.5 h behind."""
    analogs = ["ALDER:V1,Pa,,Degrees,0.01,0", "ALDER:V1,Pm,,kV,0.01,0", "ALDER:F,F,ALDER,Hz,0.01,60"]
    lines = ["Site,Export,2013", "5,3A,2D", *(f"{at},{each},0,0,0,1,1,P" for at, each in enumerate(analogs, 1))]
    lines += ["1,ALDER:DTVLD,SF,,0", "2,BREAKER,,,0", "60", "0", "0,3", *["01/01/2026,00:00:00.000000"] * 2, kind, "1"]
    records = [(at, (first_us + round(at * 1e6 / 30)) % 2**32, 3000, 19_900, -2, int(at == 2)) for at in range(4)]
    if kind == "ASCII":
        data = "".join(",".join(map(str, each)) + ",0\r\n" for each in records).encode()
    else:
        analog = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}[kind]
        data = b"".join(struct.pack(f"<2I3{analog}H", *each) for each in records)
    text = "\r\n".join(
        ["--- file type: CFG ---", *lines, "-5h30,x", "0,0", f"--- file type: DAT {kind}: {len(data)} ---"]
    )
    return f"{text}\r\n".encode() + data


def _parquets():
    import pyarrow as pa
    import pyarrow.parquet as pq

    times = [int(1e6 * samples.START_S) + 33_333 * at for at in range(4)]
    wide = {
        "ts": pa.array(times, pa.timestamp("us")),
        "v1_m": [199e3] * 4,
        "v1_a": [30] * 4,
        "status": ["0", "8000"] * 2,
    }
    long = {"time": [times[0]] * 2 + [times[1]] * 2, "id": ["A-PM1:SELV", "A-PA1:SELVH"] * 2, "value": [199e3, 30] * 2}
    for columns in (wide, long):
        pq.write_table(pa.table(columns), file := io.BytesIO(), compression="none", store_schema=False)
        yield file.getvalue()


def _table(read):
    def saved(data, folder):
        (folder / "input").write_bytes(data)
        read(folder / "input")

    return saved


def _log(path):
    """As far as finding each line in a model."""
    for row in read_log(path, _ZONE, None):
        with suppress(InputError):
            CircuitFinder(demo.new_england(), any_circuit=True).typed(row.line, row.cells.get("circuit"))


def _learned(path):
    """As far as a detector that is ready for frames."""
    sensors = [VoltageSensor(f"BUS {bus}", bus) for bus in demo.PMU_BUSES]
    Detector(demo.new_england(), sensors, learned=read_learned(path).faded(samples.START_S))


def _raw_cases():
    windings = [
        "30,40,50,'1 ',2,3,2,9000,0.002,2,'T',1",
        "9e4,0.1,100,8e4,0.1,50,7e4,0.2,50,1,0",
        "230,0,0,0,0,0,0,0,0,0,0,0,0,1",
    ]
    dc = ["'DC',1,5,20,400", "10,2", "20,2"]
    rich = samples.raw_case(33, [*windings, "115,0", "13.8,0,30"], ["1,0.9,0.8,1.1,1.2"], dc=dc)
    return [text.encode() for text in (rich, *map(samples.raw_case, (30, 34, 35, 36)))]


_OTHER_MACHINES = "10,'GENCLS','1 ',0,0/\n30 'USRMDL' G 'GENTPJU1' 1 1 0 16 6 0" + " 0.5" * 16 + " / a unit\n"
_FUELS = "mpc.genfuel = {'coal'; 'wind'};\nmpc.gentype = {'ST'; 'WT'};\n"
_FOUR_ROWS = "Time,A,A\nT,VM,VA\nsec,kV,DEG\n0,230,1\n0.033,230,2\n"
_TAGS = "Date;Time;Tag;Value\n31.01.2026;12:00:00,033;A-PM1;99000,5\n31.01.2026;12:00:00,033;A-PA1;99\n"
_ZONE = ZoneInfo("America/Chicago")
_LOCAL = (
    "Time,[1] A-PM1:SELV,[2] A-PA1:SELVH,A:SELS\n"
    "11/01/2026 01:59:59,1,2,0\n11/01/2026 01:00:00,1,2,8000\n11/02/2026 01:00:01,1,2,0\n",
    "ts,id,va1_m,A Current1 Angle B,va1_a\n2026-03-08 01:59:59,7,3000,9,99\n2026-03-08 03:00:00,7,3000,9,99\n",
)
_LOGS = (
    "Date;Time;From;To;kV\n15.03.2026;0905;4;14;345\n",
    "time,line\n46096.375,Line 4 to 14 #1 345kV\n1 Nov 2026 1:30 AM,1-2\n",
)
_SWITCHING = b"line,status,start,end\n4-14/1,open\n1-2,,3/15/2027 6:00,2027-03-16T06:00+01:00\n"
_MAPPING = "station,channel,bus,to_bus,circuit,idcode,line_side\nA,V1,2,,,,3\nA,I1,2,3,1,\nB,VA|VB|VC,7,,,4\n"
_SITE = """[grid]\nmodel = "a.m"\nmapping = "b.csv"\n[[source]]\nurl = "udp://[::1]:4713"\nlisten = "4800"\n[detector]
combinations = [[[1, 2], [2, 3]]]\n[[sink]]\ntype = "webhook"\nurl = "http://127.0.0.1/"\n[journal]\npath = "j"\n"""

TARGETS = {
    "frames": Target(_conversations, _frames),
    "capture": Target(_recording, _captures),
    "csv": Target(
        _recording, lambda: [text.encode() for text in (samples.wide_csv(12), samples.long_csv(8), _FOUR_ROWS, _TAGS)]
    ),
    "matpower": Target(lambda data, _: solve(parse_grid(data)), lambda: [(samples.M_CASE + _FUELS).encode()]),
    "raw": Target(lambda data, _: solve(parse_grid(data)), _raw_cases),
    "substations": Target(lambda data, _: solve(parse_grid(data)), lambda: [_SUBSTATIONS.encode()]),
    "rawx": Target(lambda data, _: solve(parse_grid(data)), lambda: [samples.rawx_case().encode()]),
    "dyr": Target(_dynamics, lambda: [samples.DYR.encode(), _OTHER_MACHINES.encode()]),
    "contingencies": Target(
        _table(lambda path: with_listed_equipment(demo.new_england(), path)), lambda: [*_CONTINGENCIES]
    ),
    "mapping": Target(
        lambda data, folder: parse_mapping(folder / "m.csv", data, demo.new_england()), lambda: [_MAPPING.encode()]
    ),
    "local": Target(
        _table(lambda path: list(Recording(path, CsvOptions(timezone=_ZONE)))), lambda: [*map(str.encode, _LOCAL)]
    ),
    "comtrade": Target(_recording, lambda: [*map(comtrade_file, ("ASCII", "BINARY", "FLOAT32"))]),
    "parquet": Target(_recording, lambda: [*_parquets()]),
    "log": Target(_table(_log), lambda: [*map(str.encode, _LOGS)]),
    "switching": Target(
        _table(lambda path: read_switching(path, CircuitFinder(demo.new_england()))), lambda: [_SWITCHING]
    ),
    "coordinates": Target(
        _table(lambda path: map_positions(demo.new_england(), path)), lambda: [b"bus,lat,lon\n1,45.5,-3\n"]
    ),
    "sttp": Target(lambda data, _: Metadata(data).catalogue(1), lambda: [metadata_xml(samples.LAYOUT)]),
    "learned": Target(_table(_learned), lambda: [(ROOT / "fixtures/learned/version_1.json").read_bytes()]),
    "site": Target(_site, lambda: [_SITE.encode()]),
}
