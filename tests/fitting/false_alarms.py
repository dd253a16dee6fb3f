"""How often `compare` finds a change between two traces of one system, and how often it finds a real one.

Every trace of a system is compared with every other. This takes minutes, so it is no part of the test run:

    .venv/bin/pytest -s tests/fitting/false_alarms.py
"""

import itertools

import numpy as np
import pytest

import tracefit
from tests import queues
from tracefit.api.comparing import compare

TRACES = 60


def logged(rng, count=5000, rate=30, mean=0.02, law="exponential", servers=1, arrival=None, by=None):
    arrival = queues.poisson(rng, rate, count) if arrival is None else arrival
    response = queues.first_come(arrival, queues.draws(rng, law, count, mean), servers)
    labels = {"class": rng.choice(list("abcdefgh"), count)} if by else {}
    return tracefit.fit(queues.logged(arrival, response, **labels), servers=servers, by=by)


SYSTEMS = {
    "M/M/1 at 60%": logged,
    "M/M/1 at 90%": lambda rng: logged(rng, rate=45),
    "M/M/1, 200 records": lambda rng: logged(rng, count=200),
    "M/D/1": lambda rng: logged(rng, law="constant"),
    "lognormal, 4 servers": lambda rng: logged(rng, rate=140, law="lognormal", servers=4),
    "bursty": lambda rng: logged(rng, arrival=queues.two_phase(rng, (5, 55), 1.0, 5000)),
    "8 classes": lambda rng: logged(rng, by="class"),
}


def shares(pairs):
    """Of pairs with any change, and with a regression."""
    comparisons = [compare(before, after) for before, after in pairs]
    return np.mean([each.differs for each in comparisons]), np.mean([bool(each.regressed) for each in comparisons])


@pytest.mark.parametrize("name", SYSTEMS)
def test_one_system_rarely_differs_from_itself(name):
    rng = np.random.default_rng(2026)
    differs, regressed = shares(itertools.permutations([SYSTEMS[name](rng) for _ in range(TRACES)], 2))
    print(f"\n{name:24} change {differs:6.1%}  regression {regressed:6.1%}")
    assert differs <= 0.07  # 5%, and the noise of this many traces


@pytest.mark.parametrize(("options", "is_worse"), [({"mean": 0.022}, True), ({"rate": 36}, False)])
def test_a_real_change_is_found(options, is_worse):
    rng = np.random.default_rng(2026)
    before, after = ([logged(rng, **each) for _ in range(TRACES // 2)] for each in ({}, options))
    differs, regressed = shares(itertools.product(before, after))
    print(f"\n{options!s:24} change {differs:6.1%}  regression {regressed:6.1%}")
    assert differs >= 0.9
    assert regressed >= 0.9 if is_worse else regressed <= 0.05
