"""Against real devices' streams, and against Wireshark's dissector."""

import json

import numpy as np
import pytest

from harness import samples
from protocol import Command, CommandFrame, DataBatch, HeaderFrame, Parser, Receiver
from tests.wireshark import dissect


def decoded(data, size):
    receiver, batches = Receiver(), []
    for at in range(0, len(data), size):
        receiver.feed(data[at : at + size])
        batches += receiver.take()
    assert not (receiver.counters.skipped_bytes or receiver.counters.undecodable_frames)
    return DataBatch.concatenate(batches + receiver.finish())


@pytest.mark.parametrize("size", [7, 54, 1460, 10**7])
def test_every_captured_stream_has_the_values_that_wireshark_reads(test_data, size):
    files = sorted((test_data / "captures/expected").glob("*.json"))
    assert len(files) >= 8
    for expected in (json.loads(file.read_text()) for file in files):
        got = decoded((test_data / "captures" / expected["stream_file"]).read_bytes(), size)
        assert len(got) == expected["frame_counts"]["data"]
        for sample in expected["samples"].values():
            row, stations = got[sample["data_frame_index"] :][:1], sample["stations"]
            phasors = [
                each["magnitude"] * np.exp(1j * np.radians(each["angle_deg"]))
                for one in stations
                for each in one["phasors"]
            ]
            assert (row.soc[0], row.fraction[0]) == (sample["soc"], sample["fracsec"])
            assert row.stat[0].tolist() == [one["stat"] for one in stations]
            np.testing.assert_allclose(row.phasors[0], phasors, rtol=2e-5, atol=2e-3)
            np.testing.assert_allclose(row.frequency_hz[0], [one["frequency_hz"] for one in stations], atol=1e-3)


def test_the_standards_own_command_frame_is_encoded_byte_for_byte(test_data):
    data = (test_data / "captures/streams/annex_command.bin").read_bytes()
    (frame,) = Parser().feed(data)
    assert (frame.idcode, frame.command, frame.encode()) == (7734, Command.START, data)


def test_tshark_reads_our_frames(tmp_path):
    frames = [
        samples.stream(0),
        samples.batch(1).encode(),
        HeaderFrame(7, "hello").encode(),
        CommandFrame(7, Command.START).encode(),
    ]
    text = " ".join(dissect(tmp_path, frames).split())
    for value in ('"ALDER', "132000.000V", "410.000A", "22.918°", "60.048", "12.500", "data transmission on"):
        assert value in text
