import io

import pytest

from detector.encoding import decode_text, text_stream

ROWS = "0.033,ALDER,1.5\n" * 20_000  # more than any opening that an encoding is judged by


def streamed(data):
    return text_stream(io.BufferedReader(io.BytesIO(data))).read()


readers = pytest.mark.parametrize("read", [decode_text, streamed])


@readers
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["Müller", "Évry,Nîmes", "Angle (°)", "Ørsted – €"])
def test_a_short_file_keeps_its_accents(read, encoding, name):
    text = f"station,channel,bus\n{name},V1,1\n"
    assert read(text.encode(encoding)) == text


@pytest.mark.parametrize(("read", "encoding"), [(decode_text, "utf-8"), (decode_text, "cp1252"), (streamed, "utf-8")])
def test_the_first_accent_may_come_late(read, encoding):
    assert read(f"{ROWS}0.033,Müller,1.5\n".encode(encoding)).endswith(",Müller,1.5\n")


def test_a_streams_late_windows_accent_costs_that_letter_alone():
    assert streamed(f"{ROWS}0.033,Müller,1.5\n".encode("cp1252")) == f"{ROWS}0.033,M\ufffdller,1.5\n"


@readers
def test_a_stray_windows_byte_in_a_remark_spoils_no_plain_name(read):
    assert read(b"ALDER,1\n# in \xb0\n") == "ALDER,1\n# in °\n"


@readers
def test_names_padded_with_zeros_are_not_taken_for_utf_16(read):
    text = "station,time,mag,ang\n" + "ALDER\0\0\0,0.033,9000,1.5\n" * 9
    assert read(text.encode()) == text


@readers
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le"])
def test_a_file_cut_within_a_letter_keeps_the_rest(read, encoding):
    assert read("station,bus\nMüller,1\nÉ".encode(encoding)[:-1]).startswith("station,bus\nMüller,1\n")
