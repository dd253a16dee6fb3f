import json
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from tests.buckets import mock_s3

PATIENCE = 300
ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Dask:
    """`dask scheduler` and `dask worker` processes, in another folder than the tests'."""

    def __init__(self, folder, stack):
        from distributed import Client

        self._folder, self._stack, self.workers = folder, stack, []
        without_tracefit = ("--preload", "import sys; sys.modules['tracefit'] = None")
        scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", "at.json", *without_tracefit)
        file, deadline = folder / "at.json", time.monotonic() + PATIENCE
        while not (file.exists() and file.read_text().endswith("}")):
            assert scheduler.poll() is None, (folder / "log").read_text()
            assert time.monotonic() < deadline
            time.sleep(0.1)
        self.address = json.loads(file.read_text())["address"]
        self.client = stack.enter_context(Client(self.address, timeout=PATIENCE, set_as_default=False))

    def have_two_workers(self):
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < 2:
            options = ("--no-nanny", "--nthreads", "1", "--memory-limit", "0", "--local-directory", self._folder)
            self.workers.append(self._start("worker", self.address, *options))
        self.client.wait_for_workers(2, timeout=PATIENCE)

    def _start(self, *words):
        with (self._folder / "log").open("a") as log:
            command = [sys.executable, "-m", "dask", *words, *ON_LOOPBACK]
            process = subprocess.Popen(command, cwd=self._folder, stdout=log, stderr=log)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process


@pytest.fixture(scope="module")
def shared_dask(tmp_path_factory):
    with ExitStack() as stack:
        s3 = stack.enter_context(mock_s3())
        running = Dask(tmp_path_factory.mktemp("dask"), stack)
        running.s3 = s3
        yield running


@pytest.fixture
def dask(shared_dask):
    shared_dask.have_two_workers()
    return shared_dask
