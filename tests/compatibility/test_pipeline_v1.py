"""A pipeline file and a history as the first release wrote them. Never edit or regenerate the files under v1/.

The history holds 4 to 24 March 2024. Each day, `web` had 600 requests that kept its server 30% x 1.02 ** day busy,
and the other services had no logs.
"""

import shutil
import sqlite3
from contextlib import closing
from datetime import date, datetime
from pathlib import Path

import numpy as np
import polars as pl

from tracefit.pipeline.loading import load_pipeline
from tracefit.pipeline.running import run_pipeline

FROZEN = Path(__file__).parent / "v1" / "pipeline"


def write_day(folder, day):
    rng, start = np.random.default_rng(day), datetime.fromisoformat("2024-03-04T00:00+01:00").timestamp() + 86_400 * day
    work = rng.exponential(1, 600)
    took = 1000 * work / work.sum() * 86_400 * 0.3 * 1.02**day
    frame = pl.DataFrame({"at": start + np.sort(rng.uniform(0, 86_400, 600)), "took": took, "status": 200})
    frame.write_csv(folder / "web.csv", float_precision=3)
    return start + 86_400


def rows(folder):
    with closing(sqlite3.connect(folder / "history.sqlite")) as history:
        return set(history.execute("SELECT service, period, start_time, end_time, result FROM results"))


def test_a_version_1_pipeline_carries_on_from_its_history(tmp_path):
    folder = shutil.copytree(FROZEN, tmp_path / "pipeline")
    before = rows(folder)
    run = run_pipeline(load_pipeline(folder / "pipeline.toml"), as_of=write_day(folder, 21))
    web = run.standings[-1]
    assert (web.service, len(web.points), web.baseline.result.window) == ("web", 22, "2024-03-18")
    breach = web.breaches["utilization<70%"]
    assert breach.earliest <= date(2024, 4, 16) <= breach.latest  # 0.3 x 1.02 ** 43 is 0.703
    assert before < rows(folder)
    assert 'tracefit_service_ok{service="web"} 1' in (folder / "exports/tracefit.prom").read_text()
