"""One run of one web scenario."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from sample_traces.recorder import load, summaries
from sample_traces.recorder.scenarios import Scenario
from sample_traces.recorder.servers import COARSE_LOG, LOG, serving

_RESPONSE = {
    "nginx": (re.compile(rb'(?: rt=|"request_time":)([\d.]+)'), 1.0),
    "haproxy": (re.compile(rb" \d+/\d+/\d+/\d+/(\d+) 200 "), 1e-3),
}


def record_run(
    scenario: Scenario, factor: float, count: int, ports: tuple[int, int]
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Send `count` requests at `factor` times the scenario's rate. Returns the truth, and the logs by file name."""
    random = np.random.default_rng([scenario.seed, round(100 * factor)])
    due = load.poisson_times(factor * scenario.rate, count, random)
    requests = load.draw_requests(scenario.routes, count, random)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with serving(scenario, folder, *ports):
            sent = load.send(requests, due, ports[0])
        routes, services = np.concatenate([np.loadtxt(path, ndmin=2) for path in folder.glob("worker-*.txt")]).T
        log = (folder / LOG).read_bytes()
        logs = {f"{scenario.name}.log.gz": log}
        if scenario.coarse_copy:
            logs[f"{scenario.coarse_copy}.log.gz"] = (folder / COARSE_LOG).read_bytes()
    pattern, unit = _RESPONSE[scenario.proxy]
    responses = unit * np.array([float(text) for text in pattern.findall(log)])
    if not len(responses) == len(services) == count:
        raise RuntimeError(f"{scenario.name}: sent {count}, served {len(services)}, logged {len(responses)}")
    arrivals = summaries.arrivals(sent, due)
    truth = {
        "records": count,
        "arrivals": arrivals,
        "service": summaries.moments(services),
        "utilization": summaries.rounded(arrivals["rate"] * services.mean() / scenario.workers),
        "response": summaries.delays(responses),
        "routes": {
            route.path: {"records": len(own), **summaries.moments(own)}
            for index, route in enumerate(scenario.routes)
            if len(own := services[routes == index])
        },
    }
    return truth, logs
