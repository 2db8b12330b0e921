"""The CRC of any range of a sliding buffer in constant time.

Garbage can hold a false header every other byte, each claiming 65,535 bytes. Checking each afresh would cost 30,000
passes over the stream. The CRC is linear over GF(2), so with S(i) its running state at byte i, a state s at i becomes

    S(j) + (s + S(i)) · x^(8(j − i))   mod the CRC polynomial

at j. S is kept at every block boundary, and only a range's two ragged ends are read.
"""

from binascii import crc_hqx
from itertools import accumulate

from protocol.envelope import CRC_START, MAX_FRAME_BYTES

_BLOCK_BYTES = 256
_ZEROS = bytes(_BLOCK_BYTES)
_POWERS = list(accumulate(range(MAX_FRAME_BYTES // _BLOCK_BYTES), lambda power, _: crc_hqx(_ZEROS, power), initial=1))


class RangeChecksum:
    def __init__(self) -> None:
        self._first_block = 0
        self._states: list[int] = []

    def is_good(self, buffer: bytearray, offset: int, start: int, end: int) -> bool:
        """Whether buffer[start:end] ends in its own CRC. `offset` counts the bytes that have left the buffer."""
        if end - start < 4 * _BLOCK_BYTES:
            return crc_hqx(buffer[start:end], CRC_START) == 0
        first, last = -(-(offset + start) // _BLOCK_BYTES), (offset + end) // _BLOCK_BYTES
        self._cover(buffer, offset, last)
        state = crc_hqx(buffer[start : first * _BLOCK_BYTES - offset], CRC_START)
        carried = _multiply(state ^ self._states[first - self._first_block], _POWERS[last - first])
        return (
            crc_hqx(buffer[last * _BLOCK_BYTES - offset : end], self._states[last - self._first_block] ^ carried) == 0
        )

    def _cover(self, buffer: bytearray, offset: int, last_block: int) -> None:
        oldest = -(-offset // _BLOCK_BYTES)
        del self._states[: oldest - self._first_block]
        self._first_block = oldest
        if not self._states:
            self._states.append(0)
        for block in range(oldest + len(self._states) - 1, last_block):
            at = block * _BLOCK_BYTES - offset
            self._states.append(crc_hqx(buffer[at : at + _BLOCK_BYTES], self._states[-1]))


def _multiply(left: int, right: int) -> int:
    """The product of two polynomials of 16 bits, modulo the CRC's."""
    product = 0
    while left:
        lowest = left & -left
        product ^= right * lowest
        left ^= lowest
    return crc_hqx((product >> 16).to_bytes(2), 0) ^ (product & 0xFFFF)
