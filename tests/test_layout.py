"""Imports point one way. The contracts are in .importlinter."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def run(script):
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_contracts_are_kept():
    run("from importlinter.cli import lint_imports; raise SystemExit(lint_imports(no_cache=True))")


def test_the_default_path_leaves_the_papers_schemes_alone():
    run(
        "import sys, cvarlib\n"
        "cvarlib.assess(dict.fromkeys('abc', [0, 3, 7]), 0.8, lower='independence')\n"
        "assert 'cvarlib.paper' not in sys.modules"
    )
