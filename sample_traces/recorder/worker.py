"""gunicorn's application and configuration: sleep as the request says, and note how long the worker was held."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

control_socket_disable = True
_started = 0.0


def application(environ: dict[str, Any], start_response: Callable[..., object]) -> list[bytes]:
    time.sleep(float(environ["HTTP_X_SLEEP"]))
    body = b"." * int(environ["HTTP_X_BYTES"])
    start_response("200 OK", [("Content-Length", str(len(body)))])
    return [body]


def pre_request(worker: object, request: object) -> None:
    global _started
    _started = time.perf_counter()


def post_request(worker: object, request: object, environ: dict[str, Any]) -> None:
    held = time.perf_counter() - _started
    with Path(f"worker-{os.getpid()}.txt").open("a") as records:
        records.write(f"{environ['HTTP_X_ROUTE']} {held:.6f}\n")
