"""The one pass over a capture, which keeps sixteen bytes of each packet."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tracefit.ingest.capture.container import Container
from tracefit.ingest.capture.flows import Flows
from tracefit.ingest.capture.framing import LongRecords, Offloaded, wire_size
from tracefit.ingest.capture.growing import Growing
from tracefit.ingest.capture.headers import decode
from tracefit.ingest.capture.packets import FAULTS, KEPT, NO_STAMP, Packets
from tracefit.ingest.capture.queues import mark_groups
from tracefit.ingest.capture.selection import Selection
from tracefit.ingest.capture.words import Buffer
from tracefit.ingest.options import ReadOptions

DATED_FROM = 10**17
"""Nanoseconds, in 1973. Earlier stamps count from a simulation's or a device's start."""


@dataclass
class Scan:
    """The packets whose headers were selected, in file order, and the flows of all sound packets."""

    nanos: NDArray[np.int64]
    size: NDArray[np.int32]
    flow: NDArray[np.uint32]
    flows: pl.DataFrame
    offloaded: Offloaded


def scan(
    container: Container, batches: Iterable[tuple[Buffer, Packets]], selection: Selection, options: ReadOptions
) -> Scan | None:
    """None if the file holds no sound packet."""
    flows, long = Flows(), LongRecords()
    nanos, sizes, rows = Growing(np.int64), Growing(np.int32), Growing(np.uint32)
    for data, packets in batches:
        if not _count_faults(packets, container):
            continue
        decode(data, packets)
        selection.judge(packets)
        mark_groups(packets, options.by)
        flow = flows.add(packets, container.count)
        is_kept = packets["verdict"] == KEPT
        kept = slice(None) if is_kept.all() else is_kept
        long.add(packets, is_kept, len(rows))
        nanos.extend(packets["nanos"][kept])
        sizes.extend((wire_size(packets) if options.wire_overhead else packets["size"])[kept])
        rows.extend(flow[kept])
    if not len(table := flows.table()):
        return None
    offloaded, size = long.offloaded(), sizes.array()
    if options.wire_overhead:
        size[offloaded.rows] += offloaded.extra_bytes
    return Scan(nanos.array(), size, rows.array(), table, offloaded)


def _count_faults(packets: Packets, container: Container) -> bool:
    """Returns whether any packet is sound."""
    nanos, verdict = packets["nanos"], packets["verdict"]
    if nanos.min() == 0 and nanos.max() >= DATED_FROM:  # converters write zero for a packet that had no stamp
        verdict[(nanos == 0) & (verdict == KEPT)] = NO_STAMP
    if not verdict.any():
        return True
    for fault, reason in FAULTS.items():
        container.ledger.lose(reason, pl.Series(np.flatnonzero(verdict == fault) + container.count + 1))
    return bool((verdict == KEPT).any())
