"""A program that was written against an earlier release still runs."""

import runpy
from pathlib import Path


def test_the_released_program_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(Path(__file__).with_name("released_program.py")), run_name="__main__")
    assert "The program ran" in capsys.readouterr().out
