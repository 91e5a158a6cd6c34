"""The long stages' machinery: executors, resumption, and what a cell records."""

from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from distributed import LocalCluster

from compendium.examples import random_instance
from compendium.files import parameters
from compendium.runs import benchmark, sweep, timings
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
TIMES = ["seconds", "build_seconds"]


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


def test_a_dask_cluster_gives_the_serial_values(monkeypatch):
    serial = timings.time_table(TABLE, instances=2, limit=900)
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster:
        monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", cluster.scheduler_address)
        with timings.cluster() as executor:
            spread = timings.time_table(TABLE, instances=2, limit=900, executor=executor)
        assert cluster.scheduler.n_tasks == len(serial)
    assert (serial.status == timings.DONE).all()
    pd.testing.assert_frame_equal(serial.drop(columns=TIMES), spread.drop(columns=TIMES))


def test_every_timed_method_finds_the_closed_form_for_two_risks():
    rows = timings.time_table(TABLE | {"grid": [{"n": 2, "m": [4]}]}, 1, 900, gurobi=True)
    independent = cvar(random_instance(2, 4, 0).totals.ravel(), 0.9)
    assert rows.value.tolist() == pytest.approx([independent] * 5)
    assert rows.route.str.startswith("gurobi").sum() == 2


def test_a_series_over_its_limit_says_so_and_goes_no_further():
    rows = timings.time_table(TABLE | {"grid": [{"n": 3, "m": [3, 4]}]}, instances=1, limit=0)
    assert rows.status.tolist() == [timings.OVER] * 3 + [timings.NOT_RUN] * 3


def test_the_full_benchmark_only_adds_cases():
    settings = parameters()["benchmark"]
    default, full = (benchmark.cells(settings | {"full": flag}) for flag in (False, True))
    assert full[: len(default)] == default
    assert len(full) > len(default)
