"""Blocked calls held (Molina): a job stays for its own service time, and is served while a server is free."""

import math

import numpy as np

from tracefit.queueing.counts import normalised, poisson_count, queue_of
from tracefit.queueing.delays import NO_DELAY, Delay
from tracefit.queueing.erlang import blocked_calls_held, log_poisson
from tracefit.queueing.laws import ServiceLaw
from tracefit.queueing.solution import Solution


def solve_held(rate: float, service: ServiceLaw, servers: int) -> Solution:
    """The number present is Poisson for any law and load. The share that leaves wholly unserved stays unknown."""
    offered = rate * service.mean
    present = normalised(log_poisson(np.arange(max(offered, servers) + math.ceil(10 * offered**0.5) + 40.0), offered))
    waiting = queue_of(present, servers)
    return Solution(
        min(1.0, (offered - waiting.mean) / servers),
        rate,
        blocked_calls_held(servers, offered),
        None,
        Delay(waiting.mean / rate),
        NO_DELAY.plus(service),
        waiting,
        poisson_count(offered),
    )
