"""Open-loop Poisson load: each request leaves when it is due, whatever became of the earlier ones."""

import math
import select
import socket
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sample_traces.recorder.processes import LOOPBACK, PATIENCE
from sample_traces.recorder.scenarios import Route

_MOST_OPEN = 400


def poisson_times(rate: float, count: int, random: np.random.Generator) -> NDArray[np.float64]:
    return np.cumsum(random.exponential(1 / rate, count))


def draw_requests(routes: Sequence[Route], count: int, random: np.random.Generator) -> list[bytes]:
    chosen = random.choice(len(routes), count, p=[route.share for route in routes])
    return [_request(routes[index], index, random) for index in chosen]


def send(requests: Sequence[bytes], due: NDArray[np.float64], port: int) -> NDArray[np.float64]:
    """Send each request on a connection of its own, and return the times at which they really left."""
    waiting: list[socket.socket] = []
    sent, start = [], time.perf_counter()
    for request, offset in zip(requests, due, strict=True):
        while (left := start + offset - time.perf_counter()) > 0:
            _read_replies(waiting, left)
        if len(waiting) >= _MOST_OPEN:
            raise RuntimeError("the server has stopped answering")
        waiting.append(socket.create_connection((LOOPBACK, port), PATIENCE))
        sent.append(time.perf_counter() - start)
        waiting[-1].sendall(request)
    deadline = time.perf_counter() + PATIENCE
    while waiting and time.perf_counter() < deadline:
        _read_replies(waiting, 1.0)
    return np.array(sent)


def _read_replies(waiting: list[socket.socket], timeout: float) -> None:
    for connection in select.select(waiting, [], [], timeout)[0]:  # epoll would round the timeout to milliseconds
        if not connection.recv(1 << 16):
            waiting.remove(connection)
            connection.close()


def _request(route: Route, index: int, random: np.random.Generator) -> bytes:
    return (
        f"{route.method} {route.path.format(id=random.integers(1, 200))} HTTP/1.1\r\n"
        "Host: example.test\r\nUser-Agent: recorder\r\nConnection: close\r\nContent-Length: 0\r\n"
        f"X-Route: {index}\r\nX-Sleep: {_service_time(route, random):.6f}\r\nX-Bytes: {route.reply_bytes}\r\n\r\n"
    ).encode()


def _service_time(route: Route, random: np.random.Generator) -> float:
    if route.law == "constant":
        return route.mean
    if route.law == "exponential":
        return random.exponential(route.mean)
    variance = math.log1p(route.cv**2)
    return random.lognormal(math.log(route.mean) - variance / 2, math.sqrt(variance))
