from pathlib import Path

from tests.compatibility.interface import public_names


def test_no_released_option_argument_or_key_is_gone():
    released = set((Path(__file__).parent / "released.txt").read_text().splitlines())
    assert {"tracefit fit --json", "FittedModel.predict(load)", "Estimate[low]"} <= released
    assert sorted(released - public_names()) == []
