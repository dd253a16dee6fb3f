"""When glibc keeps freed memory, and when it hands it back to the system."""

import ctypes
import sys

from tracefit.ingest.limits import MIB

_WORTH_RELEASING = 2_000_000
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def reuse_blocks() -> None:
    """For a process of our own. By default each block of a file gets fresh pages, at a tenth of a large fit's time."""
    _call("mallopt", _M_MMAP_THRESHOLD, 32 * MIB)
    _call("mallopt", _M_TRIM_THRESHOLD, 64 * MIB)


def release_freed(records: int) -> None:
    """After a column's many small blocks were joined: glibc would keep them, as much again as the column."""
    if records >= _WORTH_RELEASING:
        _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
