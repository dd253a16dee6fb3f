"""Packets that are alike in all that matters are one flow, so that each need only keep its flow's number."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tracefit.compiled import compiled
from tracefit.ingest.capture.packets import NO_STAMP, Packets

_KEY = ("interface", "device", "direction", "verdict", "dscp", "sender", "receiver", "group")


class Flows:
    """Gathered batch by batch: a flow has a row for each batch in which it appears."""

    def __init__(self) -> None:
        self._parts: list[dict[str, NDArray[np.integer]]] = []
        self._count = 0

    def add(self, packets: Packets, before: int) -> NDArray[np.uint32]:
        """The row of each sound packet, in a batch that has `before` packets before it."""
        rows = np.zeros(len(packets), np.uint32)
        first, counts, sizes = _gather(packets, rows)
        part = {name: packets[name][first] for name in _KEY}
        self._parts.append(part | {"first": first + before + 1, "packets": counts.copy(), "bytes": sizes.copy()})
        rows += self._count
        self._count += len(first)
        return rows

    def table(self) -> pl.DataFrame:
        """The key fields, `first` (a packet number), `packets` and `bytes`. Empties this object."""
        names = list(self._parts[0])
        return pl.DataFrame({name: np.concatenate([part.pop(name) for part in self._parts]) for name in names})


@compiled
def _gather(
    packets: Packets, rows: NDArray[np.uint32]
) -> tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.int64]]:
    """Numbers the flows in `rows`, and returns the first packet, the packets and the bytes of each."""
    slots = np.zeros(4 * len(packets), np.int32)  # open addressing; a slot holds a row plus one
    first = np.zeros(len(packets), np.int64)
    counts = np.zeros(len(packets), np.int32)
    sizes = np.zeros(len(packets), np.int64)
    found = 0
    for index in range(len(packets)):
        packet = packets[index]
        if packet["verdict"] >= NO_STAMP:
            continue
        small = packet["interface"] << 24 | (packet["dscp"] & 255) << 16 | packet["direction"] << 8 | packet["verdict"]
        mixed = 0
        for value in (small, np.int64(packet["device"]), packet["sender"], packet["receiver"], packet["group"]):
            mixed = (mixed ^ mixed >> 29 ^ value) * 0x2545F4914F6CDD1D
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
    return first[:found], counts[:found], sizes[:found]
