"""Child processes that listen on loopback and end with their block."""

import contextlib
import os
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

LOOPBACK = "127.0.0.1"
PATIENCE = 60.0


def program(name: str) -> str:
    if path := shutil.which(name) or shutil.which(name, path="/usr/sbin"):
        return path
    raise SystemExit(f"{name} is not installed. On Debian: apt-get install {name}")


@contextlib.contextmanager
def running(command: Sequence[str], folder: Path, output: str) -> Iterator[subprocess.Popen[bytes]]:
    """Run `command` in `folder`, with its standard output in the file `output`."""
    with (folder / output).open("wb") as out:
        process = subprocess.Popen(command, cwd=folder, stdout=out, env=os.environ | {"TZ": "UTC", "LC_ALL": "C"})
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(PATIENCE)
            except subprocess.TimeoutExpired:
                process.kill()


def await_listener(process: subprocess.Popen[bytes], port: int) -> None:
    deadline = time.monotonic() + PATIENCE
    while process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.2)
        with contextlib.suppress(ConnectionError), socket.create_connection((LOOPBACK, port)):
            return
    raise RuntimeError(f"{process.args!r} did not start")


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as held:
        return [held.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1] for _ in range(count)]


def raise_priority() -> None:
    """Children inherit it. All of them mostly sleep, so other work on the machine is not starved."""
    try:
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(10))
    except PermissionError:
        print("Real-time priority is not permitted: keep the machine idle.")
