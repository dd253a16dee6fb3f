"""The figures of truth.json."""

import numpy as np
from numpy.typing import NDArray
from scipy import stats

_BATCHES = 20


def rounded(value: float | np.floating) -> float:
    return float(f"{value:.5g}")


def moments(values: NDArray[np.float64]) -> dict[str, float]:
    return {"mean": rounded(values.mean()), "cv": rounded(values.std() / values.mean())}


def arrivals(sent: NDArray[np.float64], due: NDArray[np.float64]) -> dict[str, float]:
    """The achieved rate, and the evidence that the stream was still Poisson when it left."""
    gaps = np.diff(sent)
    return {
        "rate": rounded(1 / gaps.mean()),
        "cv": moments(gaps)["cv"],
        "lag1_correlation": rounded(np.corrcoef(gaps[1:], gaps[:-1])[0, 1]),
        "lateness_p99": rounded(np.quantile(sent - due, 0.99)),
        "lateness_max": rounded((sent - due).max()),
    }


def delays(values: NDArray[np.float64]) -> dict[str, float]:
    """Successive delays depend on each other, so the 95% half-width of their mean comes from batch means."""
    means = [batch.mean() for batch in np.array_split(values, _BATCHES)]
    return {
        "mean": rounded(values.mean()),
        "mean_half_width": rounded(stats.t.ppf(0.975, _BATCHES - 1) * stats.sem(means)),
        "p95": rounded(np.quantile(values, 0.95)),
    }
