import random
from bisect import bisect_left
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.samples import batch, sealed, stream
from protocol import DataFrame, Parser, ProtocolError, folding
from protocol.folding import has_good_crc

FRAME = batch(1).encode()


@given(st.lists(st.integers(0, len(stream())), max_size=12))
def test_frames_are_the_same_however_the_bytes_are_cut(cuts):
    data, parser = stream(), Parser()
    frames = [frame for start, end in pairwise([0, *sorted(cuts), len(data)]) for frame in parser.feed(data[start:end])]
    assert frames == Parser().feed(data) and len(frames) == 6


@given(st.binary(max_size=60))
def test_garbage_is_skipped_and_counted(garbage):
    parser = Parser()
    frames = parser.feed(FRAME + garbage + FRAME * 2) + parser.finish()
    assert frames == [FRAME] * 3 and parser.counters.skipped_bytes == len(garbage)


def test_a_bad_checksum_costs_one_frame():
    parser, damaged = Parser(), FRAME[:20] + b"?" + FRAME[21:]
    assert len(parser.feed(FRAME + damaged + FRAME)) == 2
    assert (parser.counters.bad_crcs, parser.counters.skipped_bytes) == (1, len(FRAME))


def test_a_read_of_several_familiar_frames_is_checked_frame_by_frame():
    parser, damaged = Parser(), FRAME[:20] + b"?" + FRAME[21:]
    assert parser.feed(FRAME) + parser.feed(FRAME * 3) + parser.feed(FRAME + damaged + FRAME) == [FRAME] * 6
    assert (parser.counters.frames, parser.counters.bad_crcs) == (6, 1)


def test_a_false_header_that_claims_many_bytes_does_not_hold_back_the_stream():
    assert Parser().feed(b"\xaa\x01\xff\xff" + FRAME * 2) == [FRAME] * 2


def test_the_buffer_is_bounded():
    parser = Parser()
    for _ in range(40):
        parser.feed(b"\xaa\x01\xff\xfe" * 1000)
        assert parser.pending_bytes < 65_536


def test_both_editions_may_be_mixed_and_the_2024_one_is_refused_by_name():
    assert [type(frame) for frame in Parser().feed(FRAME + batch(1).encode(version=2))] == [DataFrame] * 2
    with pytest.raises(ProtocolError, match="2024"):
        Parser().feed(sealed(b"\xaa\xb3" + FRAME[2:]))


@pytest.mark.parametrize("size", [*range(2999, 65_535, 1499), 65_535])
def test_the_folded_checksum_agrees_with_the_plain_one(size):
    rng = random.Random(size)
    frame = bytearray(sealed(rng.randbytes(size)))
    assert has_good_crc(bytes(frame))
    for at in (0, 1, rng.randrange(size), size - 1):
        frame[at] ^= 4
        assert not has_good_crc(frame)
        frame[at] ^= 4


def test_every_length_has_a_fold_that_shortens_it():
    places = folding._relations()[0]
    sizes = range(folding.SHORT_BYTES + 1, 65_536)
    assert all(places[bisect_left(places, size // 2 + folding.DEGREE)] < size for size in sizes)
