"""Roots of scalar functions. Importing scipy.optimize for these would cost more than most solves."""

from collections.abc import Callable


def rising_root(function: Callable[[float], float], low: float, high: float, tolerance: float = 0.0) -> float:
    """The point between `low` and `high` where `function` turns from negative to positive, by bisection."""
    for _ in range(200):
        middle = (low + high) / 2
        if high - low <= max(tolerance, 4e-16 * abs(middle)):
            break
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return middle
