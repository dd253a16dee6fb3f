"""Record every scenario side by side, then write the traces and truth.json."""

import argparse
import gzip
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from sample_traces.recorder.link import PACKETS, record_link
from sample_traces.recorder.processes import free_ports, raise_priority
from sample_traces.recorder.scenarios import HIGHER_LOAD, SCENARIOS
from sample_traces.recorder.web import record_run

_HIGHER_LOAD_SECONDS = 600


def record(scale: float) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Returns the truth and the content of each trace, by file name."""
    ports = iter(free_ports(4 * len(SCENARIOS)))
    with ProcessPoolExecutor(2 * len(SCENARIOS) + 1, multiprocessing.get_context("fork"), raise_priority) as pool:
        link = pool.submit(record_link, round(scale * PACKETS))
        runs = [
            [
                pool.submit(record_run, scenario, factor, round(scale * count), (next(ports), next(ports)))
                for factor, count in (
                    (1.0, scenario.requests),
                    (HIGHER_LOAD, HIGHER_LOAD * scenario.rate * _HIGHER_LOAD_SECONDS),
                )
            ]
            for scenario in SCENARIOS
        ]
    link_truth, files = link.result()
    truth = dict.fromkeys(files, link_truth)
    for scenario, (first, second) in zip(SCENARIOS, runs, strict=True):
        (figures, logs), (higher, _) = first.result(), second.result()
        del higher["routes"]
        entry = {"kendall": scenario.kendall, "servers": scenario.workers, **figures, "second_run": higher}
        truth |= dict.fromkeys(logs, entry)
        files |= logs
    return truth, files


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m sample_traces.recorder", description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path(__file__).parents[1], help="the folder to write to")
    parser.add_argument("--scale", type=float, default=1.0, help="share of the full length; 0.01 is a quick trial")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    truth, files = record(arguments.scale)
    for name, content in files.items():
        (arguments.output / name).write_bytes(gzip.compress(content, mtime=0))
    (arguments.output / "truth.json").write_text(json.dumps(truth, indent=2) + "\n")


if __name__ == "__main__":
    main()
