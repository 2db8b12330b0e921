"""Small inputs of every format, made here."""

import gzip
import io
import json
import struct
from binascii import crc_hqx

import dpkt
import numpy as np

from protocol import AnalogChannel, Configuration, DataBatch, DigitalWord, PhasorChannel, Station, announce

START_S = 1_767_225_600
LAYOUT = Configuration(
    7,
    30,
    (
        Station(
            "ALDER",
            11,
            (PhasorChannel("V1"), PhasorChannel("I1", "current")),
            (AnalogChannel("MW"),),
            (DigitalWord(("CB1", "CB2")),),
        ),
        Station(
            "BIRCH", 12, (PhasorChannel("V1", scale=10.0),), polar=False, float_phasors=False, float_frequency=False
        ),
    ),
)

M_CASE = """\
function mpc = four
mpc.version = '2';
mpc.baseMVA = 100;
%  bus type Pd Qd Gs Bs area Vm Va kV zone
mpc.bus = [
    10  3   0   0  0  0  1  1.02  0  230  1;
    20  1  90  30  0 10  1  1     0  230  1;
    30  2  20   5  0  0  1  1.01  0  230  1;
    40  1  50  10  2  0  1  1     0  115  1;
];
mpc.gen = [
    10  101  0  99  -99  1.02  200  1  300;
    30   62  0  99  -99  1.01  100  1  100;
];
mpc.branch = [
    10  20  0.01   0.08  0.1  0  0  0  0     0  1;
    10  20  0.01   0.08  0.1  0  0  0  0     0  1;
    20  30  0.01   0.09  0.1  0  0  0  0     0  1;
    10  30  0.02   0.12  0.1  0  0  0  0     0  1;
    30  40  0.001  0.05  0    0  0  0  1.02  3  1;
];
mpc.bus_name = { 'ALDER'; 'BIRCH'; 'O''HARA 100%'; 'DOGWOOD' };
"""
DYR = """\
10 'GENROU' 1 7.0 0.03 0.4 0.05 6.5 0.0 1.8
   1.7 0.3 0.55 0.24 0.2 0.1 0.8 /
10 'SEXS' 1 0.1 10 100 0.1 0 5 /
30 'REGCA1' 1 0 0.02 10 0.9 0.4 1.22 1.2 0.9 0.5 -1.3 0.2 0 100 -100 0 /
30 'REECB1' 1 0 0 0 0 0 /
0 'CLODAL' * 20 20 0 0 30 1 0 0 /
"""


def raw_case(version=33, transformer=None, tables=(), loads=(), dc=()):
    """M_CASE as a RAW file, with a spare bus 50. `transformer` replaces the lines of 30-40."""
    old, new = version == 30, version >= 34
    buses = [
        (10, "ALDER", 230, 3, 1.02),
        (20, "BIRCH", 230, 1, 1),
        (30, "O'HARA 100%", 230, 2, 1.01),
        (40, "DOGWOOD", 115, 1, 1),
    ]
    buses += [(50, "ELM", 13.8, 1, 1)] if transformer and len(transformer) == 5 else []
    shunts = {20: "0,10", 40: "2,0"}
    lines = [
        ("10,20,'1 '", 0.01, 0.08),
        ("10,-20,'2 '", 0.01, 0.08),
        ("20,30,'1 '", 0.01, 0.09),
        ("10,30,'1 '", 0.02, 0.12),
    ]
    remote = "0,0" if version >= 35 else "0"
    sections = [
        *[["GENERAL, THRSHZ=0.0001"]] * new,
        [
            f"{n},'{name:12}',{kv},{kind},{shunts.get(n, '0,0') if old else 1},1,1,{vm},0,1"
            for n, name, kv, kind, vm in buses
        ],
        [f"{bus},'1 ',1,1,1,{power}" for bus, power in ((20, "90,30"), (30, "20,5"), (40, "50,10"))] + list(loads),
        *[[f"{bus},'1 ',1,{power}" for bus, power in shunts.items()]] * (not old),
        *[["'DROOP',0,9,-9"]] * (version == 36),
        [
            f"10,'1 ',101,0,99,-99,1.02,{remote},200,0,0.2,0,0,1,1,100,300",
            f"30,'1 ',62,0,99,-99,1.01,{remote},100,0,1,0,0,1,1,100,100",
        ],
        *[["'RATINGS',100,100"]] * (version == 36),
        [
            f"{ends},{r},{x},0.1,{(chr(39) + ' ' + chr(39) + ',0' * 12) if new else '0,0,0'},0,0,0,0,1"
            for ends, r, x in lines
        ],
        *[[]] * new,
        transformer or ["30,40,0,'1 ',1,1,1,0,0,2,'T1',1", "0.001,0.05,100", "1.02,0,3", "1.0,0"],
        ["1,0,0,10,'AREA'"],
        list(dc),
        [],
        *[[]] * old,
        list(tables),
    ]
    body = "".join("\n".join([*section, "0 / END"]) + "\n" for section in sections)
    return f"0, 100.0, {version}, 0, 1, 60.0 / a made-up case\nFOUR BUSES\n\n{body}Q\n"


def rawx_case():
    """M_CASE as RAWX, with its fields in an order of its own and many left out."""
    tables = {
        "caseid": ("rev sbase", [35, 100.0]),
        "bus": (
            "name ibus baskv ide vm",
            [
                ["ALDER", 10, 230, 3, 1.02],
                ["BIRCH", 20.0, 230],
                ["O'HARA 100%", 30, 230, 2, 1.01],
                ["DOGWOOD", 40, 115],
            ],
        ),
        "load": ("ibus ql pl", [[20, 30, 90], [30, 5, 20], [40, 10, 50]]),
        "fixshunt": ("ibus gl bl", [[20, None, 10], [40, 2, None]]),
        "generator": ("ibus pg vs mbase zx", [[10, 101, 1.02, 200, 0.2], [30, 62, 1.01, 100, None]]),
        "acline": (
            "ibus jbus rpu xpu bpu ckt",
            [
                [10, 20, 0.01, 0.08, 0.1],
                [10, 20, 0.01, 0.08, 0.1, "2 "],
                [20, 30, 0.01, 0.09, 0.1],
                [10, 30, 0.02, 0.12, 0.1],
            ],
        ),
        "transformer": (
            "ibus jbus r1_2 x1_2 windv1 ang1 tab1",
            [[30, 40, 0.0005, 0.025, 1.02, 3, 1]],
        ),  # which doubles it
        "ntermdc": ("name mdc", [["OFF", 0]]),
        "impcor": ("itable tap refact", [[1, 0.9, 0], [1, 1.0, 1], [1, 1.04, 3]]),
        "sub": ("isub lati long", [[1, 42.5, -71.0]]),
        "subnode": ("isub ibus", [[1, 20]]),
    }
    network = {name: {"fields": fields.split(), "data": data} for name, (fields, data) in tables.items()}
    return json.dumps({"network": network})


def batch(frames=5, layout=LAYOUT, first=0):
    counts = np.arange(first, first + frames)
    sizes = np.resize([132_000.0, 410.0, 66_000.0], len(layout.phasors))
    phasors = sizes * np.exp(1j * (0.01 * counts[:, None] + 0.4 * np.arange(len(sizes))))
    return DataBatch.from_arrays(
        layout, START_S + counts / layout.rate_hz, phasors, frequency_hz=60.048, analogs=12.5, digitals=2
    )


def stream(frames=5, layout=LAYOUT):
    return announce(layout, START_S) + batch(frames, layout).encode()


def sealed(frame):
    """With its size and checksum made right."""
    frame = frame[:2] + struct.pack(">H", len(frame)) + frame[4:-2]
    return frame + struct.pack(">H", crc_hqx(frame, 0xFFFF))


def packet(payload, sequence=None, port=4712, flags=dpkt.tcp.TH_ACK, sender=1):
    """An Ethernet frame between documentation addresses: TCP if it has a sequence number, else UDP."""
    if sequence is None:
        segment, kind = dpkt.udp.UDP(sport=port, dport=5000, data=payload, ulen=8 + len(payload)), 17
    else:
        segment, kind = dpkt.tcp.TCP(sport=port, dport=5000, seq=sequence % 2**32, flags=flags, data=payload), 6
    ip = dpkt.ip.IP(src=bytes([192, 0, 2, sender]), dst=bytes([192, 0, 2, 99]), p=kind, data=segment)
    return bytes(dpkt.ethernet.Ethernet(data=ip))


def capture(packets, writer=dpkt.pcap.Writer):
    file = io.BytesIO()
    output = writer(file, snaplen=65535)
    for at, data in enumerate(packets):
        output.writepkt(data, START_S + at / 100)
    return file.getvalue()


def wide_csv(frames=40, stamp=lambda at: f"2026-01-31 12:00:{at / 30:06.3f}", time="Timestamp"):
    rows = [f"{stamp(at)},132000.5,{10 + at},60.01,66000.25,{-20 + at}" for at in range(frames)]
    return "\n".join([f"{time},ALDER V1 Mag,ALDER V1 Ang,ALDER Freq,BIRCH V1 Mag,BIRCH V1 Ang", *rows, ""])


def long_csv(frames=40):
    rows = [
        f"{START_S + at / 30:.3f},{name},V1,{size},{angle + at}"
        for at in range(frames)
        for name, size, angle in (("ALDER", 132000.5, 10), ("BIRCH", 66000.25, -20))
    ]
    return "\n".join(["time,station,channel,magnitude,angle", *rows, ""])


def gzipped(data):
    return gzip.compress(data, mtime=0)
