"""Slow, plain queue simulators that share no code with tracefit, and logs written from them."""

import numpy as np
import polars as pl

START = 1_700_000_000.0
CVS = {"constant": 0.0, "gamma": 1 / 3**0.5, "exponential": 1.0, "lognormal": 1.0, "two_point": 1.5}


def draws(rng, law, count, mean):
    if law == "constant":
        return np.full(count, mean)
    if law == "two_point":
        return mean * rng.choice([0.5, 5.5], count, p=[0.9, 0.1])
    if law == "lognormal":
        return rng.lognormal(np.log(mean / 2**0.5), np.log(2) ** 0.5, count)
    shape = CVS[law] ** -2
    return rng.gamma(shape, mean / shape, count)


def poisson(rng, rate, count):
    return np.cumsum(rng.exponential(1 / rate, count))


def two_phase(rng, rates, spell, count):
    """Poisson arrivals whose rate alternates between `rates`, in exponential spells."""
    times, now, phase = [], 0.0, 0
    while len(times) < count:
        length = rng.exponential(spell)
        times += sorted(now + length * rng.random(rng.poisson(rates[phase] * length)))
        now, phase = now + length, 1 - phase
    return np.array(times[:count])


def runs_of_slowness(rng, count, mean):
    """Service that keeps a fast or a slow level for about 30 requests."""
    level = np.cumsum(rng.random(count) < 1 / 30) % 2
    return draws(rng, "gamma", count, mean) * np.where(level, 1.5, 0.5)


def first_come(arrival, service, servers=1, places=None, slowdown=0.0):
    """Response times, NaN for the turned away. `slowdown` stretches service for each request found, up to three."""
    free, present, responses = [0.0] * servers, [], []
    for now, need in zip(arrival.tolist(), service.tolist(), strict=True):
        present = [end for end in present if end > now]
        if places is not None and len(present) >= places:
            responses.append(np.nan)
            continue
        server = free.index(min(free))
        free[server] = max(now, free[server]) + need * (1 + slowdown * min(len(present), 3))
        present.append(free[server])
        responses.append(free[server] - now)
    return np.array(responses)


def sharing(arrival, service, servers=1):
    left, now, responses, coming = {}, 0.0, np.empty(len(arrival)), 0
    while left or coming < len(arrival):
        speed = min(1, servers / len(left)) if left else 1
        first = min(left, key=left.get, default=None)
        to_end = np.inf if first is None else left[first] / speed
        to_arrival = arrival[coming] - now if coming < len(arrival) else np.inf
        step = min(to_end, to_arrival)
        now += step
        left = {job: work - speed * step for job, work in left.items()}
        if to_end <= to_arrival:
            responses[first] = now - arrival[first]
            del left[first]
        else:
            left[coming], coming = service[coming], coming + 1
    return responses


def closed(rng, clients, think, service):
    """Arrivals and response times of clients who wait for one server's replies."""
    ready, free, arrivals, responses = list(rng.exponential(think, clients)), 0.0, [], []
    for need in service:
        client = ready.index(min(ready))
        free = max(free, ready[client]) + need
        arrivals.append(ready[client])
        responses.append(free - ready[client])
        ready[client] = free + rng.exponential(think)
    return np.array(arrivals), np.array(responses)


def measured(arrival, service, **labels):
    return pl.DataFrame({"arrival": START + arrival, "service": service, **labels})


def logged(arrival, response, tick=0.001, **labels):
    """As a web server writes it: in order of completion, a truncated end stamp and whole milliseconds."""
    end = START + arrival + response
    frame = pl.DataFrame({"end": end // tick * tick, "residence": response.round(3), **labels})
    return frame[np.argsort(end)]


def pollaczek_khinchine(rate, mean, cv):
    return rate * mean**2 * (1 + cv**2) / (2 * (1 - rate * mean))


def holds(estimate, truth):
    return estimate.low <= truth and (estimate.high is None or truth <= estimate.high)
