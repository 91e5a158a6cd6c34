"""Time limits, Ctrl-C and progress. Clocks are faked, so that no test depends on speed."""

import itertools
import signal
import subprocess
import sys
import time

import pytest
from oracles import random_problem

import cvarlib
from compendium.examples import hurricane


@pytest.mark.parametrize("alpha", [0.2, 0.8])
@pytest.mark.parametrize("solver", ["interior", "highs"])
def test_a_time_limit_leaves_a_true_bracket(either_bound, solver, alpha, monkeypatch):
    problem = hurricane(6)
    exact = either_bound(problem, alpha, rtol=1e-9).value
    ticks = itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: float(next(ticks)))
    limits = [0, 3, 6, 12, 25, 50, 100, 150, 200, 300, 5000]
    results = [either_bound(problem, alpha, solver=solver, time_limit=limit) for limit in limits]
    for result in results:
        assert result.verify()
        assert result.bracket[0] <= exact <= result.bracket[1]
    assert not results[0].certified and results[-1].certified


@pytest.mark.parametrize("method", ["auto", "naive", "epigraph"])
def test_no_time_and_no_law_in_sight(method):
    problem = random_problem(0, "ragged band", "uniform", [(4, 4, 4)])
    floor, ceiling = problem.constraints.floor[0].copy(), problem.constraints.ceiling[0]
    floor[1, 1, 1] = ceiling[1, 1, 1]  # which rules independence out
    problem = cvarlib.Problem(problem.marginals, floor, ceiling)
    result = cvarlib.lower_bound(problem, 0.8, method=method, time_limit=0)
    assert result.pmf is None and not result.certified and result.verify()
    assert "no feasible law found yet" in repr(result)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("solver", "module"),
    [("interior", "cvarlib.lp.interior.engine"), ("highs", "highspy"), ("clarabel", "cvxpy")],
)
def test_ctrl_c_stops_work_that_would_take_minutes(solver, module):
    script = (
        f"import signal, cvarlib, {module}; from compendium.examples import hurricane\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"problem = hurricane({90 if solver == 'interior' else 36}); print(flush=True)\n"
        f"cvarlib.lower_bound(problem, 0.8, solver={solver!r})"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        try:
            process.stdout.readline()
            time.sleep(2)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_progress_shows_the_gap_on_standard_error(trap, capsys):
    cvarlib.lower_bound(trap, 0.8, progress=False)
    assert capsys.readouterr() == ("", "")
    cvarlib.lower_bound(trap, 0.8, progress=True)
    printed = capsys.readouterr()
    assert printed.out == "" and "LPs, gap" in printed.err


def test_solvers_print_nothing():
    """They write from C, once a process, so only a new process can show it."""
    script = (
        "import cvarlib; coins = cvarlib.Problem([cvarlib.Marginal([0, 1, 3])] * 3)\n"
        "for solver in ('highs', 'interior', 'clarabel', 'gurobi'):\n"
        "    assert cvarlib.lower_bound(coins, 0.8, solver=solver, progress=False).lp_count"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stdout + done.stderr == b""
