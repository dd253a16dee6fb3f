"""Stand-ins for the arrival times that a coarse clock hides, for simulating the queue."""

import math
from dataclasses import replace
from itertools import takewhile

import numpy as np

from tracefit.estimate.clock import Clock
from tracefit.estimate.dispersion import classify, dispersion_by_scale
from tracefit.estimate.intervals import Floats
from tracefit.estimate.traffic import DISPLACED_TICKS, Traffic


def without_false_clumps(arrival: Floats, tick: float, rng: np.random.Generator) -> Floats:
    """Arrivals reckoned from coarse end stamps, drawn again within short windows if they are Poisson beyond them.

    Jobs that queued behind a long one leave together, so rounding shifts them together, and onto their neighbours.
    """
    scales = dispersion_by_scale(Clock(arrival, arrival, np.empty(0, np.intp), tick), 0.95, DISPLACED_TICKS * tick)
    if not scales or classify(scales)[0] != "poisson":
        return arrival
    edges = np.linspace(arrival[0], arrival[-1], 1 + math.ceil(np.ptp(arrival) / (2 * DISPLACED_TICKS * tick)))
    return np.sort(edges[np.searchsorted(edges[1:], arrival)] + (edges[1] - edges[0]) * rng.random(len(arrival)))


def paced_clock(traffic: Traffic, rng: np.random.Generator) -> Clock | None:
    """With gaps as even within a tick as the counts are over many; None unless the counts are more even than chance.

    Random gaps would turn a fifth of service into waiting, so a modest amount of evidence is enough.
    """
    clock = traffic.clock
    if not traffic.scales or traffic.pattern not in ("poisson", "regular"):
        return None
    # Spreading stamps over their ticks adds noise to the counts, so they are counted as logged.
    scales = dispersion_by_scale(replace(clock, active=clock.arrival), 0.95, traffic.scales[0].seconds)
    even = list(takewhile(lambda scale: scale.local_index < 0.75, scales))
    # A busy queue evens out its departures too, but only over short windows.
    if len(even) < min(len(scales), 4) or not any(scale.departure < -3 for scale in even):
        return None
    squared_cv = float(np.median([scale.local_index for scale in even]))
    renewals = np.cumsum(rng.gamma(1 / max(squared_cv, 1e-6), size=len(clock.active)))
    stride = max(math.ceil(2 * DISPLACED_TICKS * clock.resolution / clock.mean_gap), 50)
    pinned = np.append(np.arange(0, len(renewals) - 1, stride), -1)
    return replace(clock, active=np.interp(renewals, renewals[pinned], clock.active[pinned]), is_paced=True)
