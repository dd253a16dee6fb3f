import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert "tracefit/py.typed" in wheel.namelist()
        wheel.extractall(tmp_path / "site")
    script = "import sys, tracefit.cli.app as app; assert app.__file__.startswith(sys.argv.pop()); app.main()"
    site = str(tmp_path / "site")
    command = [sys.executable, "-c", script, "demo", "--json", site]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": site}, capture_output=True, check=True)
    assert json.loads(done.stdout)["model"]["kendall"] == "M/G/4"
    assert "<svg" in (tmp_path / "demo-report/report.html").read_text()
