import struct
from binascii import crc_hqx
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.samples import LAYOUT, START_S, batch, sealed
from protocol import (
    AnalogChannel,
    Command,
    CommandFrame,
    Configuration,
    ConfigurationFrame,
    DataBatch,
    DigitalWord,
    FrameType,
    HeaderFrame,
    Parser,
    PhasorChannel,
    ProtocolError,
    Receiver,
    Stamp,
    Station,
    StationDetails,
    announce,
    describe_stat,
)

FIELDS = (
    "time_s",
    "soc",
    "fraction",
    "time_quality",
    "stat",
    "phasors",
    "frequency_hz",
    "rocof",
    "analogs",
    "digitals",
)
formats = st.fixed_dictionaries(
    dict.fromkeys(("polar", "float_phasors", "float_analogs", "float_frequency"), st.booleans())
)


def station(number, **keys):
    phasors = PhasorChannel("V", scale=10.0), PhasorChannel("I", "current", 0.5)
    return Station(f"S{number}", number, phasors, (AnalogChannel("MW"),), (DigitalWord(("CB",)),), **keys)


def data_frame(body, fraction=0):
    return sealed(struct.pack(">BBHHII", 0xAA, 1, 0, 1, START_S, fraction) + body + bytes(2))


@given(st.lists(formats, min_size=1, max_size=3), st.sampled_from([FrameType.CFG2, FrameType.CFG3]))
def test_every_number_format_survives_both_directions(kinds, kind):
    layout = Configuration(
        1, 50, tuple(station(at, nominal_hz=50, **keys) for at, keys in enumerate(kinds)), 16_777_215
    )
    phasors = np.tile([200_000 * np.exp(2j), 800 * np.exp(-1j)], len(kinds))
    sent = DataBatch.from_arrays(
        layout, START_S + 0.02, phasors, frequency_hz=49.987, rocof=-0.25, analogs=-7, digitals=5
    )
    described, frame = Parser().feed(ConfigurationFrame(layout, kind).encode() + sent.encode())
    got = DataBatch.decode(described.configuration, [frame])
    np.testing.assert_allclose(got.phasors, [phasors], rtol=1e-3)
    np.testing.assert_allclose(
        [got.frequency_hz, got.rocof, got.analogs], np.full((len(kinds), 1, 3), [49.987, -0.25, -7]).T, atol=1e-4
    )
    assert (got.digitals == 5).all() and got.time_s[0] == pytest.approx(START_S + 0.02, abs=1e-6)


@given(st.lists(formats, min_size=1, max_size=3), st.data())
def test_the_quick_way_for_one_frame_agrees_with_the_general_way(kinds, data):
    layout = Configuration(1, 30, tuple(station(at, **keys) for at, keys in enumerate(kinds)))
    size = layout.layout.frame_bytes - 16
    frame = data_frame(data.draw(st.binary(min_size=size, max_size=size)), data.draw(st.integers(0, 2**32 - 1)))
    quick, general = DataBatch.decode(layout, [frame]), DataBatch.decode(layout, frame)
    for name in FIELDS:
        assert getattr(quick, name).dtype == getattr(general, name).dtype
        np.testing.assert_allclose(getattr(quick, name), getattr(general, name), rtol=1e-12)


def test_integer_polar_has_an_unsigned_scaled_magnitude_and_an_unscaled_angle():
    pmu = Station("A", 1, (PhasorChannel("V", scale=2.0),) * 2, float_phasors=False, float_frequency=False)
    frame = data_frame(struct.pack(">HHhHhhh", 0, 0x8000, -15708, 100, -0x8000, -25, 3))
    got = DataBatch.decode(Configuration(1, 30, (pmu,)), [frame])
    assert got.phasors[0, 0] == pytest.approx(-65536j, rel=1e-4) and np.isnan(got.phasors[0, 1])
    assert (got.frequency_hz[0, 0], got.rocof[0, 0]) == pytest.approx((59.975, 0.03))


def test_a_float_frequency_of_sixty_and_a_fraction_of_zero_are_read_as_they_are():
    frame = data_frame(struct.pack(">Hffff", 0, 100.0, 0.0, 60.0, 0.0))
    got = DataBatch.decode(Configuration(1, 30, (Station("A", 1, (PhasorChannel("V"),)),)), [frame])
    assert (got.time_s[0], got.frequency_hz[0, 0]) == (START_S, 60.0)


@pytest.mark.parametrize(
    "frame",
    [
        HeaderFrame(0, ""),
        HeaderFrame(3, "Zürich", Stamp(5, 6, 7), 2),
        CommandFrame(9, Command.STOP),
        CommandFrame(9, 8, extended=b"ab"),
    ],
)
def test_headers_and_commands_come_back_the_same(frame):
    assert Parser().feed(frame.encode()) == [frame]


def test_a_negative_rate_is_seconds_per_frame():
    encoded = announce(replace(LAYOUT, rate_hz=0.2))
    assert struct.unpack(">h", encoded[-4:-2]) == (-5,)
    assert Parser().feed(encoded)[0].configuration.rate_hz == 0.2


def test_cfg3_keeps_long_names_and_details_and_warns_of_an_angle_offset():
    channel = PhasorChannel("a name of more than sixteen letters", component="b", angle_offset_rad=0.5)
    layout = Configuration(1, 30, (Station("Ålesund", 1, (channel,), details=StationDetails(latitude_deg=62.5)),))
    got = Parser().feed(ConfigurationFrame(layout, FrameType.CFG3).encode())[0].configuration
    assert got == layout and "angle offset" in got.warnings[0]


@pytest.mark.parametrize("own_checksums", [True, False])
def test_a_cfg3_in_fragments_is_joined(own_checksums):
    layout = Configuration(1, 30, tuple(Station(f"PMU {at}", at, (PhasorChannel("V1"),)) for at in range(1500)))
    data = ConfigurationFrame(layout, FrameType.CFG3).encode()
    first = int.from_bytes(data[2:4])
    assert first < len(data)
    if not own_checksums:  # as openPDC's library sends it
        head, tail = bytearray(data[: first - 2]), data[first:-2]
        head[2:4] = len(head).to_bytes(2)
        data = bytes(head) + tail + crc_hqx(bytes(head) + tail[16:], 0xFFFF).to_bytes(2)
    assert len(Parser().feed(data)[0].configuration.stations) == 1500


def test_a_frame_of_another_length_is_not_decoded():
    with pytest.raises(ProtocolError, match="bytes long"):
        DataBatch.decode(LAYOUT, [batch(1).encode() + b"xx"])


def test_stat_is_put_into_words():
    assert describe_stat(0) == []
    assert describe_stat(0x2803) == ["not synchronised", "trigger (phase angle difference)"]


@pytest.mark.parametrize("polar", [True, False])
@pytest.mark.parametrize(("scale", "volts"), [(1000.0, 199_200.0), (0.0, 199.2)])
def test_the_scale_of_cfg3_applies_to_a_float_phasor_unless_it_is_zero(polar, scale, volts):
    layout = Configuration(1, 30, (Station("A", 1, (PhasorChannel("V"),), polar=polar),))
    announced = ConfigurationFrame(layout, FrameType.CFG3).encode()
    announced = sealed(announced.replace(struct.pack(">ff", 1, 0), struct.pack(">ff", scale, 0)))
    data, receiver = DataBatch.from_arrays(layout, START_S, [199.2 * np.exp(0.5j)]).encode(), Receiver()
    receiver.feed(announced + data)
    (read,) = receiver.take()
    assert read.phasors[0, 0] == pytest.approx(volts * np.exp(0.5j))
    receiver = Receiver()
    receiver.feed(announce(read.configuration) + read.encode())
    assert receiver.take()[0].phasors == pytest.approx(read.phasors)


def test_the_factor_of_cfg2_is_not_applied_to_a_float_phasor():
    layout, receiver = Configuration(1, 30, (Station("A", 1, (PhasorChannel("V", scale=9.0),)),)), Receiver()
    receiver.feed(announce(layout) + DataBatch.from_arrays(layout, START_S, [5.0]).encode())
    assert receiver.take()[0].phasors[0, 0] == 5
