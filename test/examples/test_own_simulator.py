import runpy
from pathlib import Path

import pytest

from imcp_ros import Calibration

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_simulator.py"


def test_the_example_gives_an_exact_calibration_that_covers(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert Calibration.load("pendulum.json").guarantee == "exact"
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(0.99, abs=0.006)
