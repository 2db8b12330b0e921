from dataclasses import replace

import numpy as np
import pytest

from protocol import Client, Command, ConfigurationFrame, FrameType, HeaderFrame, Parser, Server, Stat, announce
from tests.samples import LAYOUT, batch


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
    swapped = replace(LAYOUT, stations=LAYOUT.stations[::-1])
    before, after, client = batch(2), batch(2, swapped, 2), Client(7)
    before.stat[:], after.stat[:] = flag, flag ^ Stat.CONFIGURATION_CHANGE
    client.receive(announce(LAYOUT) + before.encode() + after.encode())
    assert sum(map(len, client.take())) == 2
    assert Parser().feed(client.poll(9))[0].command == Command.SEND_CFG2
    client.receive(announce(swapped))
    (released,) = client.take()
    assert [each.name for each in released.configuration.stations] == ["BIRCH", "ALDER"]
    np.testing.assert_allclose(released.phasors, after.phasors, rtol=1e-3)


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
