"""One fitted model of each kind that an export has to cope with."""

import functools

import numpy as np
import polars as pl

import tracefit
from tests import queues

COUNT = 6000
HOSTILE = [
    '=HYPERLINK("http://a.invalid")',
    'x"} 1\ntracefit_injected 1\n#\\',
    '"""; raise SystemExit(9) # \u2028 throw 1; `${process.exit(9)}` */',
    "<script>alert(1)</script> | @channel [a](http://b.invalid) --> ]]> \x1b[2J \u00e9\U0001f600",
    "a,b;=1+1",
    "a;b,=1+1",
    "//elsewhere.invalid/x",
    "/../../etc/passwd",
]


def _poisson(rng, rate=30, law="exponential", mean=0.02, **labels):
    return queues.measured(queues.poisson(rng, rate, COUNT), queues.draws(rng, law, COUNT, mean), **labels)


def _by_class(rng):
    names = rng.choice(["/search", "/items/{id}", "batch"], COUNT, p=[0.6, 0.3, 0.1])
    frame = _poisson(rng, law="gamma", mean=0.012, **{"class": names})
    slower = pl.col("service") * pl.when(pl.col("class") == "/items/{id}").then(3).otherwise(1)
    return tracefit.fit(frame.with_columns(slower), by="class")


def _by_server(rng):
    parts = [_poisson(rng, rate, server=[name] * COUNT) for name, rate in (("quiet", 10), (HOSTILE[2], 30))]
    return tracefit.fit(pl.concat(parts), by="server")


def _closed(rng):
    return tracefit.fit(queues.logged(*queues.closed(rng, 4, 0.03, rng.exponential(0.015, COUNT)), tick=1e-6))


def _lower_bound(rng):
    return tracefit.fit(queues.logged(queues.poisson(rng, 30, COUNT), queues.draws(rng, "gamma", COUNT, 0.05)))


def _bursty(rng):
    arrival = queues.two_phase(rng, (5, 55), 1.0, COUNT)
    return tracefit.fit(queues.measured(arrival, queues.draws(rng, "gamma", COUNT, 0.02)))


def _paced(rng):
    arrival = np.cumsum(rng.gamma(25, 1 / 25 / 30, COUNT))
    return tracefit.fit(queues.measured(arrival, queues.draws(rng, "exponential", COUNT, 0.02)))


KINDS = {
    "exponential": lambda rng: tracefit.fit(_poisson(rng)),
    "constant": lambda rng: tracefit.fit(_poisson(rng, law="constant")),
    "general": lambda rng: tracefit.fit(_poisson(rng, 25, "two_point")),
    "erlang": lambda rng: tracefit.fit(_poisson(rng, law="gamma")),
    "several_servers": lambda rng: tracefit.fit(_poisson(rng, 100), servers=3),
    "sharing": lambda rng: tracefit.fit(_poisson(rng, law="constant"), discipline="ps"),
    "shared_servers": lambda rng: tracefit.fit(_poisson(rng, 60, "constant"), servers=2, discipline="ps"),
    "finite_buffer": lambda rng: tracefit.fit(_poisson(rng, 110), model="M/M/2/5"),
    "shared_buffer": lambda rng: tracefit.fit(_poisson(rng, 55), model="M/M/1/4", discipline="ps"),
    "closed_loop": _closed,
    "bursty": _bursty,
    "paced": _paced,
    "by_class": _by_class,
    "by_server": _by_server,
    "hostile": lambda rng: tracefit.fit(_poisson(rng, **{"class": rng.choice(HOSTILE, COUNT)}), by="class"),
    "lower_bound": _lower_bound,
    "unstable": lambda rng: tracefit.fit(_poisson(rng, 60)),
    "arrivals_only": lambda rng: tracefit.fit(_poisson(rng).drop("service")),
}
QUEUES = [kind for kind in KINDS if kind != "arrivals_only"]


@functools.cache
def model_of(kind):
    return KINDS[kind](np.random.default_rng(1))
