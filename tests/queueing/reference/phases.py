"""An exact chain for several servers with two-phase service, which reaches losses too rare to simulate."""

import numpy as np


def two_phase_loss(rate, start, moves, servers, places):
    """The exact loss of M/PH/c/K with two phases, which a job enters by `start` and passes through by `moves`.

    A state is the number of jobs and how many of those in service are in the first phase. Elimination without
    subtraction (Grassmann, Taksar and Heyman) keeps the digits of the rarest states.
    """
    states = [(n, i) for n in range(places + 1) for i in range(min(n, servers) + 1)]
    index = {state: k for k, state in enumerate(states)}
    rates, exits = np.zeros((len(states), len(states))), -moves.sum(axis=1)

    def add(source, n, i, flow, starts_job):
        for extra, share in ((1, start[0]), (0, start[1])) if starts_job else ((0, 1.0),):
            if flow * share:
                rates[source, index[n, i + extra]] += flow * share

    for (n, i), k in index.items():
        second = min(n, servers) - i
        add(k, n + 1, i, rate * (n < places), n < servers)
        add(k, n - 1, i - 1, i * exits[0], n > servers)
        add(k, n - 1, i, second * exits[1], n > servers)
        add(k, n, i - 1, i * moves[0, 1], False)
    for k in range(len(states) - 1, 0, -1):
        near = slice(max(0, k - 2 * servers - 3), k)
        rates[near, k] /= rates[k, near].sum()
        rates[near, near] += np.outer(rates[near, k], rates[k, near])
    shares = np.ones(len(states))
    for k in range(1, len(states)):
        shares[k] = shares[:k] @ rates[:k, k]
    return float(shares[-servers - 1 :].sum() / shares.sum())
