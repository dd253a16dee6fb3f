"""Last in, first out, without preemption. Means and counts are those of FIFO; waits spread far wider."""

import numpy as np

from tracefit.queueing.delays import Delay, tabulated
from tracefit.queueing.inversion import Complexes, Contour
from tracefit.queueing.laws import ServiceLaw
from tracefit.queueing.mg1 import BusySpell, remainder


def lifo_wait(spell: BusySpell, load: float) -> Delay:
    """The wait of those who wait: the time to the next departure, and the busy period that arrivals in it start."""
    gap = spell.later
    mean = spell.mean_wait(load)
    # The first law's remainder, weighted as the spell's time is; exact for one server and for M/M/c.
    first, second = ((1 - load) * remainder(spell.first, k) + load * remainder(gap, k) for k in (1, 2))
    variance = second / (1 - load) ** 2 + load * first * gap.moment(2) / gap.mean / (1 - load) ** 3 - mean**2
    longest = max(spell.first.longest, gap.longest)
    contour = Contour.covering(gap.mean / 2, 100 * mean / (1 - load) + 3 * longest / (1 - load))
    s = busy_period_root(gap, load / gap.mean, contour.nodes)
    transform = ((1 - load) * spell.first.complement(s) + load * gap.complement(s)) / (s * gap.mean)
    survival = 1 - contour.distribution(transform)
    return tabulated(mean, variance, contour.times, np.where(survival > 1e-9, survival, 0.0))


def busy_period_root(service: ServiceLaw, rate: float, s: Complexes) -> Complexes:
    """The z with z = s + rate (1 - E[exp(-z S)]): work of transform f, and all it brings on, has transform f(z)."""
    previous = s + rate
    previous_error = previous - s - rate * service.complement(previous)
    root = previous - previous_error
    for _ in range(80):  # the secant method; a step that leaves the half-plane gives way to plain iteration
        error = root - s - rate * service.complement(root)
        settled = np.abs(error) <= 2e-15 * np.abs(root)
        if settled.all():
            break
        slope = np.where(settled | (error == previous_error), 1.0, error - previous_error)
        secant = root - np.where(settled, 0.0, error * (root - previous) / slope)
        previous, previous_error, root = root, error, np.where(secant.real >= s.real, secant, root - error)
    return root
