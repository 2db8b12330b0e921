"""Wireshark's reading of our frames."""

import shutil
import subprocess

import pytest

from harness import samples


def dissect(folder, frames):
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    (folder / "ours.pcap").write_bytes(samples.capture([samples.packet(frame, port=4713) for frame in frames]))
    text = subprocess.run(
        ["tshark", "-n", "-V", "-r", folder / "ours.pcap"], capture_output=True, text=True, check=True
    ).stdout
    assert text.count("[Checksum Status: Good]") >= len(frames) and "Malformed" not in text
    assert "Checksum Status: Bad" not in text
    return text
