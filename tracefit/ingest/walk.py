"""The compiled loop that splits lines by a template."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tracefit.compiled import compiled

UNWANTED, AS_TEXT = -2, -1
"""Where a field goes, unless to a row of `numbers`."""
_PLAIN_NUMBER = r"^(?:-|[0-9]+(?:\.[0-9]+)?)$"


def are_plain_numbers(cells: pl.Series) -> bool:
    """Whether `walk` would read each as a number. Up to 15 digits, its one division gives the nearest float."""
    return cells.dtype == pl.String and (cells.str.contains(_PLAIN_NUMBER) & (cells.str.len_bytes() <= 15)).all()


@compiled
def walk(
    data: NDArray[np.uint8],
    texts: NDArray[np.uint8],
    text_starts: NDArray[np.int64],
    passable: NDArray[np.uint8],
    targets: NDArray[np.int64],
    fits: NDArray[np.bool_],
    numbers: NDArray[np.float64],
    taken: NDArray[np.uint8],
    left: NDArray[np.uint8],
) -> tuple[int, int]:
    """Copy the text fields of each line that fits to `taken`, each after byte 31, and other lines to `left`."""
    one = np.uint64(1)  # unsigned positions spare numba its check for negative indices
    at = out = spare = np.uint64(0)
    for line in range(len(fits)):
        line_start, out_start, good = at, out, True
        for slot in range(-1, len(targets)):
            first, size = np.uint64(text_starts[slot + 1]), np.uint64(text_starts[slot + 2] - text_starts[slot + 1])
            start, row = at, np.uint64(max(slot, 0))
            while True:
                while slot >= 0 and passable[row, data[at]] == 1:
                    at += one
                same = np.uint64(0)
                while same < size and data[at + same] == texts[first + same] and data[at + same] != 10:
                    same += one
                if same == size and (size > 0 or slot < 0 or data[at] == 10):
                    break
                if slot < 0 or passable[row, data[at]] == 0:
                    good = False
                    break
                at += one
            if slot >= 0 and size == 0 and at > start and data[at - one] in (9, 32):
                good = False
            if not good or (slot >= 0 and at == start and passable[row, 97] == 0):  # a number is never empty
                good = False
                break
            if slot >= 0 and targets[row] >= 0:
                digits, scale, points, length = np.int64(0), 1, 0, int(at - start)
                for place in range(start, at):
                    digit = np.int64(data[place]) - 48
                    if 0 <= digit <= 9:
                        digits, scale = 10 * digits + digit, 10 * scale if points else 1
                    else:
                        points += 1 if digit == -2 and start < place < at - one else 2
                is_dash = length == 1 and data[start] == 45
                if not is_dash and (points > 1 or not 0 < length <= 15):
                    good = False
                    break
                numbers[targets[row], line] = np.nan if is_dash else digits / scale
            elif slot >= 0 and targets[row] == AS_TEXT:
                taken[out] = 31
                out += one
                while start < at:
                    taken[out] = data[start]
                    out += one
                    start += one
            at += size
        if good and data[at] == 10:
            fits[line], taken[out] = True, 10
            out += one
        else:
            at, out = line_start, out_start
            while data[at] != 10:
                left[spare] = data[at]
                spare += one
                at += one
            left[spare] = 10
            spare += one
        at += one
    return int(out), int(spare)
