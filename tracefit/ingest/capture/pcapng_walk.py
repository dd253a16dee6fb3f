"""The packet blocks of pcapng."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracefit.compiled import compiled
from tracefit.ingest.capture.container import BLOCK_BYTES, PACKET_BYTES
from tracefit.ingest.capture.packets import (
    BAD_INTERFACE,
    BAD_LENGTH,
    BAD_STAMP,
    KEPT,
    NO_STAMP,
    UNKNOWN,
    Packets,
)
from tracefit.ingest.capture.words import Words

SOURCE = np.dtype([("per_second", "u8"), ("offset", "i8"), ("drops", "i8"), ("link", "i8"), ("fcs", "i8")])
"""What the walk needs to know of an interface, and the drops that it finds."""

_OBSOLETE, _SIMPLE, _ENHANCED = 2, 3, 6
_HARMLESS = (4, 7, 8, 9, 10, 0xBAD, 0x40000BAD)  # names, journals, secrets and vendors' own data
_LOCAL_USE = 1 << 31
_FLAGS, _DROP_COUNT = 2, 4
_SEGMENTED = 1 << 11
_LAST_SECOND = 9_000_000_000  # nanoseconds stay within 63 bits


@compiled
def walk(
    data: Words, at: int, packets: Packets, filled: int, big: bool, sources: NDArray[np.void], first: int
) -> tuple[int, int]:
    """Stops before a block that is incomplete, malformed or neither a packet nor harmless.

    The section's interfaces are those of `sources` from `first` on.
    """

    shift = 32 if big else 0
    first_half, second_half = shift // 2, 16 - shift // 2

    def u32(i: int) -> Any:
        return data[i] >> shift & 0xFFFFFFFF

    while filled < len(packets) and at + 12 <= len(data):
        kind, length = u32(at), u32(at + 4)
        timed = kind in (_ENHANCED, _OBSOLETE)
        if not (timed or kind == _SIMPLE or kind in _HARMLESS or kind >= _LOCAL_USE):
            break
        shortest = 32 if timed else 16 if kind == _SIMPLE else 12
        if length % 4 or not shortest <= length <= min(BLOCK_BYTES, len(data) - at) or u32(at + length - 4) != length:
            break
        block, at = at, at + length
        if not timed and kind != _SIMPLE:
            continue
        packet = packets[filled]
        filled += 1
        packet["nanos"] = 0
        if not timed:
            packet["verdict"] = NO_STAMP
            continue

        number, drops = u32(block + 8), 0
        if kind == _OBSOLETE:
            drops = (number >> second_half & 0xFFFF) % 0xFFFF  # all ones means unknown
            number = number >> first_half & 0xFFFF
        if first + number >= len(sources):
            packet["verdict"] = BAD_INTERFACE
            continue
        source = sources[first + number]

        captured, size, flags = u32(block + 20), u32(block + 24), 0
        option = block + 28 + (captured + 3) // 4 * 4
        while option < at - 4:
            header = u32(option)
            code, option_length = header >> first_half & 0xFFFF, header >> second_half & 0xFFFF
            value, option = option + 4, option + 4 + (option_length + 3) // 4 * 4
            if code == 0 or option > at - 4:
                break
            if code == _FLAGS and option_length == 4:
                flags = u32(value)
            elif code == _DROP_COUNT and option_length == 8 and 0 <= data[value] < 1 << 32:
                drops = data[value]
        if option > at - 4 or not max(1, captured) <= size <= PACKET_BYTES:
            packet["verdict"] = BAD_LENGTH
            continue

        ticks = np.uint64(u32(block + 12)) << np.uint64(32) | np.uint64(u32(block + 16))
        whole = ticks // source["per_second"]
        fraction = (ticks - whole * source["per_second"]) * (1e9 / source["per_second"])
        seconds = np.int64(whole) + source["offset"]
        if not 0 <= seconds < _LAST_SECOND:
            packet["verdict"] = BAD_STAMP
            continue

        source["drops"] += drops
        packet["nanos"] = seconds * 1_000_000_000 + np.int64(fraction + 0.5)
        packet["start"], packet["captured"], packet["size"] = block + 28, captured, size
        packet["interface"], packet["link"] = first + number, source["link"]
        packet["fcs"] = flags >> 5 & 15 if flags >> 5 & 15 else source["fcs"]
        packet["direction"] = UNKNOWN if flags & 3 == 3 else flags & 3
        packet["segmented"], packet["verdict"] = flags & _SEGMENTED != 0, KEPT
    return at, filled
