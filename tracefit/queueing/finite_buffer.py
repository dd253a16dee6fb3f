"""M/G/c/K and G/G/c/K: arrivals that find all K places taken are lost. Valid at any load."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from tracefit.queueing.arrivals_in_service import log_renewal, more_than
from tracefit.queueing.chain import Chain, chain_from, log_birth_death
from tracefit.queueing.counts import normalised
from tracefit.queueing.erlang import erlang_b, log_poisson
from tracefit.queueing.inversion import Floats
from tracefit.queueing.mg1 import BusySpell, remainder
from tracefit.queueing.mgc import GENERAL_ARRIVALS, SEVERAL_SERVERS, busy_spell, peakedness
from tracefit.queueing.station import Station


def poisson_buffer(station: Station, servers: int, places: int) -> Chain:
    """Exact for one server, from the balance of crossings between n and n + 1 jobs. Needs places > servers.

    The loss is summed from the overflows of single services. The textbook form subtracts two numbers near 1,
    and so loses a small loss altogether.
    """
    rate, room = station.arrival_rate, places - servers
    spell = busy_spell(station.service, servers, rate * station.service.mean / servers)
    later_above, later_excess = later = more_than(spell.later, rate, room + 1)
    first_above, first_excess = later if spell.first is spell.later else more_than(spell.first, rate, room + 1)
    none = max(1 - float(spell.later.complement_at(np.array([rate]))[0]), 1e-100)
    logs = log_renewal(first_above[:room] / none, np.append(0.0, later_above[1:room]) / none)
    with np.errstate(divide="ignore"):
        overflows = np.append(logs + np.log(later_excess[room:0:-1]), np.log(first_excess[room]))
    head = log_birth_death(station, servers, servers - 1)
    full = np.logaddexp.reduce(overflows)
    chain = chain_from(station, servers, np.concatenate([head, head[-1] + logs, [head[-1] + full]]), spell)
    remainders = _remainders(chain.probabilities[servers - 1 : -1], rate, spell)
    return replace(chain, remainders=remainders, approximations=(SEVERAL_SERVERS,) * (servers > 1))


def _remainders(probabilities: Floats, rate: float, spell: BusySpell) -> tuple[Floats, Floats]:
    """Mean and variance of the time to the next departure in each busy state, by the supplementary variable."""
    idle, busy, gap = probabilities[0], probabilities[1:], spell.later
    first = idle * gap.mean + np.cumsum(busy * (gap.mean - 1 / rate))
    second = idle * spell.first.moment(2) + np.cumsum(busy * gap.moment(2) - 2 * first / rate)
    # The sums cancel in states too rare to matter; the bounds keep those states harmless.
    longest, divisor = max(spell.first.longest, gap.longest), np.maximum(busy, 1e-100)
    mean = np.clip(first / divisor, 1e-6 * gap.mean, longest)
    return mean, np.clip(second / divisor - mean**2, 0.01 * mean**2, mean * longest)


def general_buffer(station: Station, servers: int, places: int) -> Chain:
    """M/M/c/K with Hayward's blocking, and a waiting room shrunk or stretched by the variability (a diffusion)."""
    service, rate, room = station.service, station.arrival_rate, places - servers
    offered = rate * service.mean
    load, clump = offered / servers, peakedness(service, station.arrival_cv)
    spell = busy_spell(service, servers, load)
    stretch = 2 / max(station.arrival_cv**2 + spell.later.cv**2, 1e-3)
    blocked = min(max(erlang_b(servers / clump, offered / clump), 1e-300), 1 - 1e-16)
    # What arrivals find. Each waiting place stands for `stretch` places of the exponential queue.
    log_load = math.log(load)
    width = math.log(stretch) + _log_exprel(stretch * log_load) - _log_exprel(log_load)
    queued = math.log(blocked) + stretch * log_load * np.arange(room + 1) + np.append(np.full(room, width), 0.0)
    head = log_poisson(np.arange(servers) / clump, offered / clump)
    found = normalised(np.append(head - np.logaddexp.reduce(head) + math.log1p(-blocked), queued))
    # Crossings balance: arrivals that find n - 1 match departures that leave from n.
    busy = found[:-1] * offered / np.minimum(np.arange(1, places + 1), servers)
    probabilities = np.append(max(0.0, 1 - busy.sum()), busy)
    if room:  # but a queue lasts a remainder, not a whole gap, beyond the departures that it counts
        shift = np.clip(1 - remainder(spell.later, 1) / spell.later.mean, 0.0, 1.0) * probabilities[servers + 1 :]
        probabilities[servers + 1 :] -= shift
        probabilities[servers:-1] += shift
    notes = (GENERAL_ARRIVALS,)
    return Chain(servers, probabilities / probabilities.sum(), rate * found[:-1], float(found[-1]), spell, None, notes)


def _log_exprel(x: float) -> float:
    return max(x, 0.0) + math.log(special.exprel(-abs(x)))
