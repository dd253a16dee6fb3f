"""The one pass over a capture, which keeps sixteen bytes of each packet."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tracefit.ingest.capture.container import Container
from tracefit.ingest.capture.flows import Flows
from tracefit.ingest.capture.framing import LongRecords, Offloaded, wire_size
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
    flows, long, rows = Flows(), LongRecords(), 0
    columns: list[list[NDArray[Any]]] = [[], [], []]
    for data, packets in batches:
        if not _count_faults(packets, container):
            continue
        decode(data, packets)
        selection.judge(packets)
        mark_groups(packets, options.by)
        flow = flows.add(packets, container.count)
        kept = np.flatnonzero(packets["verdict"] == KEPT)
        long.add(packets, kept, rows)
        size = wire_size(packets) if options.wire_overhead else packets["size"]
        for parts, values in zip(columns, (packets["nanos"], size, flow), strict=True):
            parts.append(values[kept])
        rows += len(kept)
    if not columns[0]:
        return None
    nanos, size, flow = (np.concatenate(columns.pop(0)) for _ in range(3))
    offloaded = long.offloaded()
    if options.wire_overhead:
        size[offloaded.rows] += offloaded.extra_bytes
    return Scan(nanos, size, flow, flows.table(), offloaded)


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
