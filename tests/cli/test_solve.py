import json

import pytest


def test_json(cli):
    done = cli("solve", "MMPP/M/1", "--phase", "5/s:1s", "--phase", "5/s:2s", "--service-time", "100ms", "--json")
    document = json.loads(done.stdout)
    assert {"model", "prediction", "warnings"} <= set(document)
    assert document["prediction"]["residence"]["mean"]["value"] == pytest.approx(0.2)


def test_overload_is_an_answer_and_a_bad_rate_is_not(cli):
    overloaded = cli("solve", "M/M/1", "--arrival-rate", "20/s", "--service-time", "100ms")
    assert (overloaded.returncode, "Unstable" in overloaded.stdout) == (0, True)
    refused = cli("solve", "M/M/1", "--arrival-rate", "fast", "--service-time", "100ms")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert refused.stderr.startswith("Error: --arrival-rate")
