"""The recordings of real servers, against what their workers and a second run at more load measured."""

import json
from pathlib import Path

import pytest

import tracefit

SAMPLES = Path(__file__).parents[2] / "sample_traces"
TRUTH = json.loads((SAMPLES / "truth.json").read_text())
LOGS = [name for name in TRUTH if "second_run" in TRUTH[name]]


@pytest.mark.parametrize("name", LOGS)
def test_predicts_what_the_real_server_did_at_more_load(name):
    truth, is_coarse = TRUTH[name], "coarse" in name
    model = tracefit.fit(SAMPLES / name, servers=truth["servers"] if is_coarse else None)
    document = model.document
    assert (document.model.kendall, document.source.records) == (truth["kendall"], truth["records"])
    assert document.service.mean.value == pytest.approx(truth["service"]["mean"], rel=0.06 if is_coarse else 0.03)
    alarms = [warning.code for warning in document.warnings if warning.severity != "info"]
    assert alarms == (["coarse_timestamps"] if is_coarse else [])
    later = truth["second_run"]
    response = model.predict(arrival_rate=later["arrivals"]["rate"]).prediction.residence
    assert response.mean.value == pytest.approx(later["response"]["mean"], rel=0.15)
    assert response.p95.value == pytest.approx(later["response"]["p95"], rel=0.2)


def test_a_capture_is_fitted_from_its_sizes():
    truth = TRUTH["link.pcap.gz"]
    document = tracefit.fit(SAMPLES / "link.pcap.gz", link_rate=truth["link_rate"]).document
    assert (document.model.kendall, document.service.source) == (truth["kendall"], "size")
    assert document.prediction.utilization.value == pytest.approx(truth["utilization"], rel=0.001)


def test_the_bundled_sample_is_a_recording():
    bundled = Path(tracefit.__file__).parent / "samples/access.log.gz"
    assert bundled.read_bytes() == (SAMPLES / "nginx_mg4.log.gz").read_bytes()
