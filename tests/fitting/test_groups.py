import numpy as np
import pytest

import tracefit
from tests import queues
from tracefit import TracefitError

COUNT = 30_000


@pytest.fixture(scope="module")
def two_classes():
    """6/s of 10 ms and 6/s of 100 ms, both exponential."""
    rng = np.random.default_rng(0)
    labels = rng.choice(["short", "long"], COUNT)
    arrival, service = queues.poisson(rng, 12, COUNT), rng.exponential(np.where(labels == "short", 0.01, 0.1))
    response = queues.first_come(arrival, service)
    return tracefit.fit(queues.logged(arrival, response, **{"class": labels}), by="class"), labels, response


def responses(forecast):
    return {
        group["name"]: group["prediction"]["residence"]["mean"]["value"] for group in forecast.to_document()["groups"]
    }


def test_classes_share_one_queue(two_classes):
    model, labels, response = two_classes
    groups, whole = model.document.groups, model.document
    assert sum(group.arrivals.rate.value for group in groups) == pytest.approx(whole.arrivals.rate.value)
    assert sum(group.prediction.utilization.value for group in groups) == pytest.approx(
        whole.prediction.utilization.value, rel=1e-3
    )
    for group in groups:
        assert group.service.mean.value == pytest.approx({"short": 0.01, "long": 0.1}[group.name], rel=0.03)
        assert group.prediction.residence.p95.value == pytest.approx(
            np.quantile(response[labels == group.name], 0.95), rel=0.1
        )


def test_priority_follows_cobham(two_classes):
    model, residual = two_classes[0], 6 * 0.01**2 + 6 * 0.1**2
    expected = {"short": 0.01 + residual / 0.94, "long": 0.1 + residual / (0.94 * 0.34)}
    assert responses(model.predict(priority="short,long")) == pytest.approx(expected, rel=0.06)
    saved = model.document.quickest_first.groups
    assert [group.name for group in saved] == ["short", "long"]
    assert {group.name: group.prediction.residence.mean.value for group in saved} == pytest.approx(expected, rel=0.06)
    overloaded = responses(model.predict(priority="short", preemptive=True, load=2))
    assert overloaded == {"short": pytest.approx(0.01 / 0.88, rel=0.03), "long": None}
    with pytest.raises(TracefitError, match="Did you mean 'short'"):
        model.predict(priority="shrot")


def test_servers_are_separate_queues_and_the_busiest_is_on_top():
    rng = np.random.default_rng(1)
    labels = rng.choice(["wide", "hot"], 8000, p=[0.7, 0.3])
    arrival, response = queues.poisson(rng, 50, 8000), queues.draws(rng, "gamma", 8000, 0.05)
    for name, servers in [("wide", 3), ("hot", 1)]:
        response[labels == name] = queues.first_come(arrival[labels == name], response[labels == name], servers)
    model = tracefit.fit(queues.logged(arrival, response, server=labels), by="server")
    document = model.document
    assert {group.name: group.model.servers for group in document.groups} == {"wide": 3, "hot": 1}
    assert document.busiest_group == "hot"
    assert document.prediction.utilization.value == pytest.approx(0.75, rel=0.05)
    assert document.arrivals.rate.value == pytest.approx(50, rel=0.03)
    stable = {group["name"]: group["prediction"]["stable"] for group in model.predict(load=1.5).to_document()["groups"]}
    assert stable == {"wide": True, "hot": False}


def test_groups_past_the_cap_are_pooled_and_no_record_is_lost():
    rng = np.random.default_rng(2)
    labels = [None, *(f"route {index}" for index in rng.geometric(0.1, 1999))]
    frame = queues.measured(queues.poisson(rng, 10, 2000), rng.exponential(0.05, 2000), **{"class": labels})
    groups = tracefit.fit(frame, by="class").document.groups
    assert (len(groups), groups[-1].name, sum(group.records for group in groups)) == (20, "(other)", 2000)
