"""Packets that are alike in all that matters are one flow, so that each need only keep its flow's number."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tracefit.compiled import compiled
from tracefit.ingest.capture.growing import Growing
from tracefit.ingest.capture.packets import NO_STAMP, PACKET, SCRAMBLE, Packets

_KEY = ("interface", "device", "direction", "verdict", "dscp", "sender", "receiver", "group")
_Counts = NDArray[np.int64]


class Flows:
    """Gathered batch by batch: a flow has a row for each batch in which it appears."""

    def __init__(self) -> None:
        self._keys = {name: Growing(PACKET[name]) for name in _KEY}
        self._totals = {"first": Growing(np.int64), "packets": Growing(np.int64), "bytes": Growing(np.int64)}

    def add(self, packets: Packets, before: int) -> NDArray[np.uint32]:
        """The row of each sound packet, in a batch that has `before` packets before it."""
        rows = np.zeros(len(packets), np.uint32)
        slots, (first, counts, sizes) = np.zeros(4 * len(packets), np.int32), np.zeros((3, len(packets)), np.int64)
        first = first[: _gather(packets, slots, rows, first, counts, sizes)]
        rows += len(self._totals["first"])
        for name, column in self._keys.items():
            column.extend(packets[name][first])
        for column, values in zip(self._totals.values(), (first + before + 1, counts, sizes), strict=True):
            column.extend(values[: len(first)])
        return rows

    def table(self) -> pl.DataFrame:
        """The key fields, `first` (a packet number), `packets` and `bytes`."""
        return pl.DataFrame({name: column.array() for name, column in (self._keys | self._totals).items()})


@compiled
def _gather(
    packets: Packets,
    slots: NDArray[np.int32],
    rows: NDArray[np.uint32],
    first: _Counts,
    counts: _Counts,
    sizes: _Counts,
) -> int:
    """Numbers the flows in `rows`, notes the first packet, the packets and the bytes of each, and counts them.

    `slots` is an empty hash table with open addressing, in which a slot holds a row plus one.
    """
    found = 0
    for index in range(len(packets)):
        packet = packets[index]
        if packet["verdict"] >= NO_STAMP:
            continue
        small = packet["interface"] << 24 | (packet["dscp"] & 255) << 16 | packet["direction"] << 8 | packet["verdict"]
        mixed = (small ^ packet["device"] << 40 ^ packet["sender"]) * SCRAMBLE
        mixed = ((mixed ^ mixed >> 29) + packet["receiver"]) * SCRAMBLE
        mixed = ((mixed ^ mixed >> 29) + packet["group"]) * SCRAMBLE
        slot = (mixed >> 32 & 0xFFFFFFFF) * len(slots) >> 32
        while slots[slot]:
            other = packets[first[slots[slot] - 1]]
            if (
                other["sender"] == packet["sender"]
                and other["receiver"] == packet["receiver"]
                and other["group"] == packet["group"]
                and other["interface"] == packet["interface"]
                and other["device"] == packet["device"]
                and other["direction"] == packet["direction"]
                and other["verdict"] == packet["verdict"]
                and other["dscp"] == packet["dscp"]
            ):
                break
            slot = (slot + 1) % len(slots)
        if not slots[slot]:
            first[found] = index
            found += 1
            slots[slot] = found
        rows[index] = row = slots[slot] - 1
        counts[row] += 1
        sizes[row] += packet["size"]
    return found
