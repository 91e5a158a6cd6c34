"""The long stages' machinery: executors, resumption, and what a cell records."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from omegaconf import OmegaConf

from compendium.examples import random_instance
from compendium.files import ROOT
from compendium.runs import stopwatch, sweep, timings
from cvarlib import cvar

TABLE = {
    "side": "lower",
    "schemes": ["naive", "epigraph"],
    "routes": ["highs direct sparse"],
    "gurobi_routes": ["gurobi direct verbatim"],
    "certified": True,
    "settings": [{"alpha": 0.9, "epsilon": 1e-9}],
    "grid": [{"n": 2, "m": [3, 4]}, {"n": 3, "m": [3]}],
}


def test_an_interrupted_sweep_keeps_its_finished_cells(tmp_path):
    calls = []

    def square(x):
        calls.append(x)
        if calls == [0, 1, 2]:
            raise KeyboardInterrupt
        return {"square": x * x}

    cells = [{"x": x} for x in range(4)]
    with pytest.raises(KeyboardInterrupt):
        sweep.sweep(square, cells, journal=tmp_path)
    rows = sweep.sweep(square, cells, journal=tmp_path)
    assert [row["square"] for row in rows] == [0, 1, 4, 9]
    assert calls == [0, 1, 2, 2, 3]


def test_cells_of_other_code_are_not_reused(tmp_path, monkeypatch):
    sweep.sweep(lambda x: {"by": "old"}, [{"x": 1}], journal=tmp_path)
    monkeypatch.setattr(sweep, "_code_digest", lambda: b"changed")
    assert sweep.sweep(lambda x: {"by": "new"}, [{"x": 1}], journal=tmp_path)[0]["by"] == "new"


def test_a_journal_outlives_a_failure_but_not_a_success(tmp_path, monkeypatch):
    monkeypatch.setattr(sweep, "ROOT", tmp_path)
    with pytest.raises(ZeroDivisionError), sweep.journal_of("stage") as journal:
        sweep.sweep(lambda x: {"inverse": 1 / x}, [{"x": 1}, {"x": 0}], journal=journal)
    assert len(list(journal.iterdir())) == 1
    with sweep.journal_of("stage"):
        pass
    assert not journal.exists()


def test_an_executor_keeps_the_order_of_the_cells():
    with ThreadPoolExecutor(3) as pool:
        rows = sweep.sweep(lambda x: {"double": 2 * x}, [{"x": x} for x in range(20)], pool)
    assert rows == [{"x": x, "double": 2 * x} for x in range(20)]


def test_the_documented_dask_commands_give_the_serial_values(tmp_path):
    for folder in ("compendium", "cvarlib"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for name in [".dvc/config", ".dvcignore", *(path.name for path in ROOT.glob("*.yaml"))]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    tiny = {f"table_5_{k}": {"grid": [{"n": 2, "m": [3]}]} for k in range(1, 5)}
    tiny |= {"table_5_2": TABLE, "timings": {"instances": 2, "limit": 900, "budget": 9000}}
    OmegaConf.save(
        OmegaConf.merge(OmegaConf.load(ROOT / "params.yaml"), tiny), tmp_path / "params.yaml"
    )

    manual = (ROOT / "docs" / "pipeline.md").read_text()
    (commands,) = re.findall(r"```\n(dask scheduler.*?)```", manual, re.DOTALL)
    with socket.create_server(("127.0.0.1", 0)) as vacant:
        commands = commands.replace("8786", str(vacant.getsockname()[1]))
    search_path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": search_path, "PYTHONPATH": str(tmp_path)}
    with subprocess.Popen(
        ["bash", "-ec", commands], cwd=tmp_path, env=environment, start_new_session=True
    ) as shell:
        try:
            assert shell.wait(timeout=600) == 0
        finally:
            os.killpg(shell.pid, signal.SIGKILL)

    runs, serial = tmp_path / "data" / "runs", timings.time_table(TABLE, instances=2, limit=900)
    assert (runs / "table_5_2.machine.txt").read_text().endswith("ran on a Dask cluster\n")
    assert pd.read_csv(runs / "table_5_2.csv").value.tolist() == pytest.approx(
        serial.value.tolist()
    )


def test_a_slow_cell_gets_the_instances_that_fit_its_budget(monkeypatch):
    monkeypatch.setattr(timings, "time_one", lambda m, **_: {"status": "done", "seconds": m})
    table = TABLE | {"schemes": [], "grid": [{"n": 2, "m": [1, 4, 7, 25]}]}
    rows = timings.time_table(table, instances=5, limit=30, budget=20)
    assert rows.groupby("m").seed.nunique().tolist() == [5, 5, 2, 1]


def test_the_ceiling_of_the_timed_instances_binds():
    row = stopwatch.time_one(
        "embedding", "highs direct verbatim", "upper", 0.95, 1e-10, 2, 12, 0, 900
    )
    assert row["value"] < row["comonotone"] - 0.01


def test_every_timed_method_finds_the_closed_form_for_two_risks():
    rows = timings.time_table(TABLE | {"grid": [{"n": 2, "m": [4]}]}, 1, 900, gurobi=True)
    independent = cvar(random_instance(2, 4, 0).totals.ravel(), 0.9)
    assert rows.value.tolist() == pytest.approx([independent] * 5)
    assert rows.route.str.startswith("gurobi").sum() == 2


def test_a_series_over_its_limit_says_so_and_goes_no_further():
    rows = timings.time_table(TABLE | {"grid": [{"n": 3, "m": [3, 4]}]}, instances=5, limit=0)
    assert rows.status.tolist() == [stopwatch.OVER] * 3 + [stopwatch.NOT_RUN] * 3
