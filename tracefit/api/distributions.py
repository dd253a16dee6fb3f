"""Service laws as frozen scipy distributions."""

from typing import Any

import numpy as np
from scipy import stats

from tracefit.queueing.laws import Exponential, ServiceLaw

_SLIVER = 1e-9


def frozen(law: ServiceLaw) -> Any:
    """Always continuous, so that one set of methods serves. A value that recurs exactly becomes a sliver of a bin."""
    if isinstance(law, Exponential):
        return stats.expon(scale=law.mean)
    values, weights = law.atoms
    if len(values) == 1:
        return stats.uniform(law.mean * (1 - _SLIVER), 2 * _SLIVER * law.mean)
    values = values / law.mean
    # Where the law's smoothed survival function bends: around each value, and between neighbours.
    meetings = values[:-1] + np.diff(values) * weights[1:] / (weights[:-1] + weights[1:])
    edges = np.unique(np.concatenate([np.maximum(values - _SLIVER, 0), values + _SLIVER, meetings]))
    masses = np.maximum(-np.diff(np.append(1.0, law.smooth_survival(edges[1:] * law.mean))), 0)
    mean = float(masses @ (edges[:-1] + edges[1:]) / 2)
    return _Histogram((masses, edges), density=False)(scale=law.mean / mean)


class _Histogram(stats.rv_histogram):  # type: ignore[misc]
    def _munp(self, n: int) -> float:
        """scipy subtracts powers of the edges, which loses every digit on a sliver."""
        low, high = self._hbins[:-1], self._hbins[1:]
        return float(np.diff(self._hcdf) @ sum(low**k * high ** (n - k) for k in range(n + 1)) / (n + 1))
