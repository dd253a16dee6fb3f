"""Service-time distributions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Exponential:
    mean: float


@dataclass(frozen=True)
class Deterministic:
    mean: float


@dataclass(frozen=True)
class Gamma:
    mean: float
    cv: float


@dataclass(frozen=True, eq=False)
class Empirical:
    """Probability `weights[i]` at `values[i]`."""

    values: NDArray[np.float64]
    weights: NDArray[np.float64]


ServiceLaw = Exponential | Deterministic | Gamma | Empirical
