"""Checks the CRC of a long frame by folding it first, which numpy does far faster than the CRC's byte loop.

The CRC's polynomial P has P(x)⁸ = P(x⁸), so any relation xᵃ ≡ xᵇ + xᶜ + xᵈ (mod P) also holds between byte positions.
The bytes from position a upwards can thus be XORed onto those from b, c and d, and the remainder stays the same.
"""

from binascii import crc_hqx
from bisect import bisect_left
from functools import cache

import numpy as np

from protocol.envelope import CRC_START, MAX_FRAME_BYTES

POLYNOMIAL, DEGREE = 0x11021, 16
SHORT_BYTES = 5000  # longer frames always have a relation to fold by, since those are at most 2,427 bytes apart


def has_good_crc(frame: bytes | bytearray) -> bool:
    if len(frame) <= SHORT_BYTES:
        return crc_hqx(frame, CRC_START) == 0
    places, relations = _relations()
    data = np.frombuffer(frame, np.uint8).copy()
    data[:2] ^= CRC_START & 0xFF
    while len(data) > SHORT_BYTES:
        at = bisect_left(places, len(data) // 2 + DEGREE)
        high, data = data[: -places[at]], data[-places[at] :]
        for shift in relations[at]:
            data[len(data) - shift - len(high) : len(data) - shift] ^= high
    return crc_hqx(data.data, 0) == 0


@cache
def _relations() -> tuple[list[int], list[list[int]]]:
    """Each a for which xᵃ mod P has three terms or fewer, and the powers of those terms."""
    places, relations, remainder = [], [], 1
    for power in range(MAX_FRAME_BYTES // 2 + SHORT_BYTES):
        if remainder.bit_count() <= 3:
            places.append(power)
            relations.append([bit for bit in range(DEGREE) if remainder >> bit & 1])
        remainder = remainder << 1 ^ (POLYNOMIAL if remainder >> DEGREE - 1 else 0)
    return places, relations
