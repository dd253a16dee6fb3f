"""A capture of a one-way Poisson stream of UDP packets between two sockets of this process."""

import socket
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sample_traces.recorder import load, summaries
from sample_traces.recorder.processes import LOOPBACK, PATIENCE, program, running
from sample_traces.recorder.scenarios import UTILIZATION

PACKETS = 10_000
LINK_RATE = 1_000_000
_SEED = 5
_HEADERS = 14 + 20 + 8
_SIZES, _SHARES = (64, 594, 1514), (0.5, 0.2, 0.3)
_DSCP = {64: 46, 594: 0, 1514: 0}
_IP_MTU_DISCOVER, _IP_PMTUDISC_DO = 10, 2


def record_link(count: int) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Returns the truth, and the capture by file name."""
    random = np.random.default_rng(_SEED)
    sizes = random.choice(_SIZES, count, p=_SHARES)
    due = load.poisson_times(UTILIZATION * LINK_RATE / 8 / float(np.dot(_SIZES, _SHARES)), count, random)
    with tempfile.TemporaryDirectory() as scratch, socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind((LOOPBACK, 0))
        receiver.settimeout(PATIENCE)
        command = [program("tcpdump"), "-i", "lo", "-s", str(_HEADERS), "-c", str(count), "-U", "-w", "-"]
        command.append(f"udp and dst host {LOOPBACK} and dst port {receiver.getsockname()[1]}")
        with running(command, Path(scratch), "link.pcap") as tcpdump:
            time.sleep(10)  # had it not been listening by then, it would never reach its count
            sent = _send(sizes, due, receiver)
            if tcpdump.wait(PATIENCE):
                raise RuntimeError("tcpdump failed; it needs the right to capture")
        capture = Path(scratch, "link.pcap").read_bytes()
    arrivals, services = summaries.arrivals(sent, due), 8 * sizes / LINK_RATE
    truth = {
        "kendall": "M/G/1",
        "servers": 1,
        "link_rate": LINK_RATE,
        "records": count,
        "bytes": int(sizes.sum()),
        "arrivals": arrivals,
        "service": summaries.moments(services),
        "utilization": summaries.rounded(arrivals["rate"] * services.mean()),
        "sizes": {str(size): {"records": int((sizes == size).sum()), "dscp": _DSCP[size]} for size in _SIZES},
    }
    return truth, {"link.pcap.gz": capture}


def _send(sizes: NDArray[np.int64], due: NDArray[np.float64], receiver: socket.socket) -> NDArray[np.float64]:
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.bind((LOOPBACK, 0))
        # Packets that may not be fragmented all have IP id 0, so the capture compresses well.
        sender.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _IP_PMTUDISC_DO)
        sent, start = [], time.perf_counter()
        for size, offset in zip(sizes.tolist(), due.tolist(), strict=True):
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _DSCP[size] << 2)
            time.sleep(max(0.0, start + offset - time.perf_counter()))
            sent.append(time.perf_counter() - start)
            sender.sendto(bytes(size - _HEADERS), receiver.getsockname())
            receiver.recv(size)
    return np.array(sent)
