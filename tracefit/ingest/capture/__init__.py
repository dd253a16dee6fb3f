"""Packet captures: pcap and pcapng."""

from typing import TYPE_CHECKING, BinaryIO

from tracefit.ingest.capture.magic import is_capture

if TYPE_CHECKING:
    from tracefit.ingest.options import ReadOptions
    from tracefit.ingest.trace import Trace

__all__ = ["is_capture", "read_capture"]


def read_capture(stream: BinaryIO, name: str, options: "ReadOptions", *, classes: bool = True) -> "Trace":
    """Read decompressed bytes, without seeking. The trace may be empty; `since` and `until` are not applied."""
    from tracefit.ingest.capture.reader import read

    return read(stream, name, options, classes=classes)
