"""The recordings against truth.json, parsed without tracefit."""

import gzip
import json
import re
import struct
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[2] / "sample_traces"
TRUTH = json.loads((FOLDER / "truth.json").read_text())


def content(name):
    return gzip.decompress((FOLDER / name).read_bytes())


def numbers(pattern, name):
    return np.array(re.findall(pattern, content(name).decode()), float).T


def arrivals_and_responses(name):
    if name.startswith("haproxy"):
        stamps = re.findall(r"\[(.*?)\]", content(name).decode())
        arrivals = [datetime.strptime(stamp + "Z", "%d/%b/%Y:%H:%M:%S.%f%z").timestamp() for stamp in stamps]
        return np.array(arrivals), numbers(r"/(\d+) 200 ", name) / 1000
    responses = numbers(r'(?: rt=|"request_time":)([\d.]+)', name)
    return numbers(r'msec(?:=|":)([\d.]+)', name) - responses, responses


def test_every_recording_has_a_truth():
    assert {path.name for path in FOLDER.glob("*.gz")} == set(TRUTH)


@pytest.mark.parametrize("name", ["nginx_mm1.log.gz", "haproxy_md1.log.gz", "nginx_mg1.log.gz", "nginx_mg4.log.gz"])
def test_a_log_agrees_with_the_senders_and_workers_records(name):
    truth, (arrivals, responses) = TRUTH[name], arrivals_and_responses(name)
    gaps = np.diff(np.sort(arrivals))
    assert len(arrivals) == truth["records"]
    assert 1 / gaps.mean() == pytest.approx(truth["arrivals"]["rate"], rel=1e-3)
    assert gaps.std() / gaps.mean() == pytest.approx(1, abs=0.04)
    assert np.corrcoef(gaps[1:], gaps[:-1])[0, 1] == pytest.approx(0, abs=0.04)
    assert responses.mean() == pytest.approx(truth["response"]["mean"], rel=1e-3)
    assert truth["second_run"]["arrivals"]["rate"] == pytest.approx(1.4 / gaps.mean(), rel=0.04)

    # With c servers and FIFO, a request starts on arrival or at the departure c places before it.
    servers = truth["servers"]
    ends = np.sort(arrivals + responses)
    starts = np.maximum(np.sort(arrivals), np.r_[np.zeros(servers), ends[:-servers]])
    assert 0 <= (ends - starts).mean() - truth["service"]["mean"] < 0.0015


def test_the_coarse_log_is_of_the_same_run():
    _, responses = arrivals_and_responses("nginx_mg1.log.gz")
    assert numbers(r'" ([\d.]+)\n', "nginx_coarse.log.gz").tolist() == responses.tolist()


def test_the_capture_holds_what_was_sent():
    truth = TRUTH["link.pcap.gz"]
    seconds, micros, sizes = np.array(list(struct.iter_unpack("<II4xI42x", content("link.pcap.gz")[24:]))).T
    assert (len(sizes), sizes.sum()) == (truth["records"], truth["bytes"])
    assert 1 / np.diff(seconds + micros / 1e6).mean() == pytest.approx(truth["arrivals"]["rate"], rel=1e-3)
    assert 8 * sizes.mean() / truth["link_rate"] == pytest.approx(truth["service"]["mean"], rel=1e-3)
