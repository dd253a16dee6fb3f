"""Hands freed memory back to the system."""

import ctypes
import sys

_WORTH_RELEASING = 2_000_000


def release_freed(records: int) -> None:
    """After a column's many small blocks were joined: glibc would keep them, as much again as the column."""
    if (
        records >= _WORTH_RELEASING
        and sys.platform == "linux"
        and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None))
    ):
        trim(0)
