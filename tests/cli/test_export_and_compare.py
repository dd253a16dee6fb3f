import json
import sys

import polars as pl
import pytest

from tests.export.kinds import model_of
from tracefit.atomic import write_files
from tracefit.cli.app import run as main
from tracefit.export.targets import TARGETS
from tracefit.fitting.storage import model_files


@pytest.fixture
def run(tmp_path, monkeypatch, capsysbinary):
    """Runs a command line in a folder that holds some saved models."""
    monkeypatch.chdir(tmp_path)
    for kind in ("constant", "exponential", "hostile", "arrivals_only"):
        write_files({tmp_path / kind / name: content for name, content in model_files(model_of(kind)._fitted).items()})

    def command(line):
        monkeypatch.setattr(sys, "argv", ["tracefit", *line.split()])
        with pytest.raises(SystemExit) as exit:
            main()
        out, err = capsysbinary.readouterr()
        return exit.value.code, out, err.decode()

    return command


@pytest.mark.parametrize("target", TARGETS)
def test_a_file_and_standard_output_get_the_same_bytes(run, target, tmp_path):
    line = f"export hostile --to {target}" + (" --url http://127.0.0.1:9" if target == "k6" else "")
    status, out, err = run(line)
    assert (status, err[:6]) == (0, "Note: ")
    assert run(f"{line} -o new/file")[:2] == (0, b"")
    assert (tmp_path / "new" / "file").read_bytes() == out
    assert target in run("export --help")[1].decode()


@pytest.mark.parametrize(
    ("model", "name"), [("constant", "constant"), ("constant/model.json", "constant"), ("constant --name web", "web")]
)
def test_the_service_is_named_after_the_folder(run, model, name):
    assert set(pl.read_csv(run(f"export {model} --to csv")[1])["service"]) == {name}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("export constant --to promethus", "Did you mean 'prometheus'"),
        ("export constant --to k6 -o kept", "--url"),
        ("export constant --to csv --url http://127.0.0.1:9", "sends no requests"),
        ("export arrivals_only --to ciw -o kept", "no service times"),
        ("export constant --to line -o constant/model.json", "overwrite the model"),
        ("export constant --to csv -o hostile", "is a folder"),
        ("export missing --to csv", "cannot be read"),
        ("compare constant kept", "is not JSON"),
        ("compare constant constant --tolerance 5", "5%"),
        ("compare constant constant --confidence 95", "0.95"),
        ("compare arrivals_only constant --fail-on regression", "cannot show one"),
    ],
)
def test_bad_usage_says_what_to_do_and_spoils_nothing(run, line, words, tmp_path):
    (tmp_path / "kept").write_text("old")
    status, _, err = run(line)
    assert (status, words in err) == (2, True)
    assert (tmp_path / "kept").read_text() == "old"


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("constant exponential", 0),
        ("constant exponential --fail-on regression", 3),
        ("exponential constant --fail-on regression", 0),
        ("exponential constant --fail-on change", 3),
        ("constant constant --fail-on change", 0),
    ],
)
def test_the_gate_sets_the_status_and_json_stays_whole(run, line, status):
    got, out, _ = run(f"compare {line} --json")
    assert got == status
    assert json.loads(out, parse_constant=pytest.fail)["regressed"] == line.startswith("constant exponential")
