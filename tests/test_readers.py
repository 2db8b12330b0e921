"""Damaged input is refused with the project's own errors. `benchmarks/fuzz.py` searches further."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.readers import TARGETS, attempt

pieces = st.binary(max_size=4) | st.sampled_from(
    [b"-", b"1e308", b"nan", b"\n", b",", b'"', b"0", b"99999999999999999999"]
)
edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), pieces), min_size=1, max_size=4)


@pytest.mark.parametrize("name", TARGETS)
def test_seeds_are_read_and_damage_raises_only_our_own_errors(name, tmp_path):
    seeds = TARGETS[name].seeds()
    assert all(attempt(name, seed, tmp_path) for seed in seeds)

    @given(st.sampled_from(seeds), edits)
    def damaged(data, changes):
        for share, length, piece in changes:
            at = int(share * len(data))
            data = data[:at] + piece + data[at + length :]
        attempt(name, data, tmp_path)

    damaged()
