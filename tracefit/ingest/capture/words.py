"""Bytes seen as overlapping 64-bit words, so that compiled code reads any field with one load and a shift."""

import functools

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.int64]
"""Element i is the eight bytes from byte i on. Bytes past the end read as zero."""


class Buffer:
    def __init__(self, *parts: bytes) -> None:
        self._size = sum(map(len, parts))
        self._padded = b"".join([*parts, bytes(16 - self._size % 8)])

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, span: slice) -> bytes:
        return self._padded[span.start : self._size if span.stop is None else min(span.stop, self._size)]

    def words(self, big_endian: bool) -> Words:
        return self._big_endian if big_endian else np.ndarray(self._size, "<i8", self._padded, strides=(1,))

    @functools.cached_property
    def _big_endian(self) -> Words:
        """A little-endian word of the mirrored bytes is a big-endian word of the original."""
        mirrored = np.frombuffer(self._padded, ">i8")[::-1].astype("<i8")
        mirrored.flags.writeable = False  # as the other order is, so that one compilation serves both
        return np.ndarray(self._size, "<i8", mirrored, offset=len(self._padded) - 8, strides=(-1,))
