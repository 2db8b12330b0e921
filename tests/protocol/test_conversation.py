from dataclasses import replace

import numpy as np
import pytest

from harness.samples import LAYOUT, batch
from protocol import (
    Client,
    Command,
    ConfigurationFrame,
    FrameType,
    HeaderFrame,
    Parser,
    Receiver,
    Server,
    Stat,
    announce,
)

SWAPPED = replace(LAYOUT, stations=LAYOUT.stations[::-1])


def talk(client, server, start_s=0.0, turns=4):
    """The commands that the client sends."""
    sent = []
    for turn in range(turns):
        command = client.poll(start_s + turn)
        sent += [frame.command for frame in Parser().feed(command)]
        client.receive(server.receive(command, start_s + turn))
        client.receive(server.send(batch(1, server.configuration, turn)))
    return sent


def test_the_client_asks_for_the_configuration_starts_and_never_asks_for_a_header_or_stops():
    client = Client(7)
    assert talk(client, Server(LAYOUT)) == [Command.SEND_CFG2, Command.START]
    assert sum(map(len, client.take())) == 3


def test_data_that_comes_before_its_configuration_is_not_lost():
    client = Client(7)
    client.receive(batch(3).encode() + HeaderFrame(0).encode())
    assert client.take() == []
    client.receive(announce(LAYOUT) + batch(2, first=3).encode())
    assert sum(map(len, client.take())) == 5


def test_cfg1_never_decodes_data():
    client = Client(7)
    client.receive(ConfigurationFrame(LAYOUT, FrameType.CFG1).encode() + batch().encode())
    assert client.take() == [] and client.awaiting_configuration


@pytest.mark.parametrize("flag", [0, Stat.CONFIGURATION_CHANGE])
def test_either_edge_of_the_change_bit_holds_data_until_the_configuration_is_known(flag):
    before, after, client = batch(2), batch(2, SWAPPED, 2), Client(7)
    before.stat[:], after.stat[:] = flag, flag ^ Stat.CONFIGURATION_CHANGE
    client.receive(announce(LAYOUT) + before.encode() + after.encode())
    assert sum(map(len, client.take())) == 2
    assert Parser().feed(client.poll(9))[0].command == Command.SEND_CFG2
    client.receive(announce(SWAPPED))
    (released,) = client.take()
    assert [each.name for each in released.configuration.stations] == ["BIRCH", "ALDER"]
    np.testing.assert_allclose(released.phasors, after.phasors, rtol=1e-3)


def frames(count, layout=LAYOUT, flagged=False):
    made = batch(count, layout)
    made.stat[:] = Stat.CONFIGURATION_CHANGE * flagged
    return made.encode()


def layouts(data, **keys):
    """The layout that each frame is decoded with, and how many are not."""
    receiver = Receiver(**keys)
    receiver.feed(data)
    names = {LAYOUT.stations[0].name: "a", SWAPPED.stations[0].name: "b"}
    found = "".join(names[each.configuration.stations[0].name] * len(each) for each in receiver.finish())
    return found, receiver.counters.undecodable_frames


def test_frames_that_warn_of_a_change_are_never_decoded_with_the_layout_that_follows():
    warning = announce(LAYOUT) + frames(2) + frames(70, flagged=True)
    data = warning + announce(SWAPPED) + frames(3, SWAPPED)
    assert layouts(data, trust_last=True) == ("a" * 72 + "bbb", 0)
    assert layouts(data) == ("aabbb", 70)
    shorter = replace(LAYOUT, stations=LAYOUT.stations[1:])
    assert layouts(warning + announce(shorter) + frames(3, shorter)) == ("a" * 72 + "bbb", 0)


@pytest.mark.parametrize("trust_last", [False, True])
def test_a_new_layout_that_is_announced_late_describes_all_that_was_held(trust_last):
    data = announce(LAYOUT) + frames(2) + frames(70, SWAPPED, True) + announce(SWAPPED) + frames(1, SWAPPED, True)
    assert layouts(data, trust_last=trust_last) == ("aa" + "b" * 71, 0)


def test_frames_that_wait_only_for_one_more_are_released_when_the_connection_ends():
    client = Client(7)
    client.receive(announce(LAYOUT) + frames(2) + frames(70, SWAPPED, True) + announce(SWAPPED))
    assert [len(each) for each in client.take() + client.finish()] == [2, 70]


def test_a_change_just_after_a_routine_announcement_is_noticed():
    data = announce(LAYOUT) + frames(2) + announce(LAYOUT) + frames(3, SWAPPED, True) + announce(SWAPPED)
    assert layouts(data) == ("aabbb", 0)


def test_data_from_before_a_change_is_not_decoded_with_the_first_configuration_after_it():
    assert layouts(frames(2) + frames(3, SWAPPED, True) + announce(SWAPPED)) == ("bbb", 2)


def test_a_recording_does_not_wait_longer_than_a_minute_for_a_configuration():
    slow, receiver = replace(LAYOUT, rate_hz=1), Receiver(trust_last=True)
    receiver.feed(announce(slow) + frames(1, slow, True) + frames(70, slow))
    assert sum(map(len, receiver.take())) == 71


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (announce(LAYOUT)[:40], f"only 40 of the first frame's {len(announce(LAYOUT))} bytes"),
        (announce(LAYOUT)[:-2] + b"??", "fail their checksum"),
        (announce(LAYOUT) + frames(1)[:-2] + b"??", "data frames fail their checksum"),
        (announce(replace(LAYOUT, idcode=9)), "answered as stream id 9, not 7"),
        (announce(LAYOUT) + frames(1, replace(LAYOUT, idcode=4)), "data arrives only from id 4"),
        (announce(LAYOUT) + frames(1)[:-2] + b"??" + frames(1), "the data stopped"),
        (b"220 ready\r\n", "FTP or SMTP"),
        (b"hello", "not C37.118"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_client_says_why_no_data_comes(data, cause):
    client = Client(7)
    client.receive(data)
    client.take()
    assert cause in client.diagnosis()


def test_the_change_bit_of_an_absent_station_is_ignored():
    frames, client = batch(4), Client(7)
    frames.stat[2, 0] = 0xFFFF
    client.receive(announce(LAYOUT) + frames.encode())
    assert sum(map(len, client.take())) == 4


def test_a_wrong_id_gets_silence_and_the_client_says_so():
    client = Client(8)
    talk(client, Server(LAYOUT))
    assert "stream id 8" in client.diagnosis() and client.take() == []


def test_a_configuration_and_then_silence_points_to_a_udp_data_channel():
    client = Client(7)
    client.receive(announce(LAYOUT))
    assert "UDP" in client.diagnosis()


def test_a_client_that_asks_for_cfg2_gets_it_with_long_names_cut_and_after_a_change_too():
    long = replace(LAYOUT, stations=(replace(LAYOUT.stations[0], name="ALDER CREEK SWITCHYARD"), LAYOUT.stations[1]))
    server = Server(long)
    answer = server.obey(Command.SEND_CFG2, 0.0) + server.send(batch(1, replace(long, rate_hz=60)))
    frames = Parser().feed(answer)
    assert [(each.kind, each.configuration.stations[0].name) for each in frames] == [
        (FrameType.CFG2, "ALDER CREEK SWIT")
    ] * 2
