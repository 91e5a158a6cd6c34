"""Run a notebook through papermill, and keep a copy that is the same at every run.

python -m compendium.execute NAME    with params.yaml, into build/notebooks/, for the pipeline
python -m compendium.execute --store NAME...    with its defaults, in place, for nbval
"""

import os
import sys
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbconvert.preprocessors import CoalesceStreamsPreprocessor

from compendium.files import ROOT, parameters, write

# Notebooks run side by side, and the number of threads can change the last digits of a sum.
THREAD_COUNTS = "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"


def check_names(source: Path, chosen: dict[str, Any]) -> None:
    """papermill only warns of a misspelt name, and then runs with the default."""
    if unknown := chosen.keys() - (known := papermill.inspect_notebook(str(source)).keys()):
        raise SystemExit(f"{source.name} has no parameter {min(unknown)!r}; it has {list(known)}")


def execute(source: Path, target: Path, chosen: dict[str, Any]) -> None:
    check_names(source, chosen)
    quiet = {"progress_bar": False, "extra_arguments": ["--log-level=CRITICAL"]}
    notebook = papermill.execute_notebook(str(source), None, chosen, cwd=ROOT, **quiet)
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec}
    notebook.metadata["language_info"] = {"name": "python"}
    for number, cell in enumerate(notebook.cells):
        # Progress lines and warnings depend on the machine, so they go to the terminal.
        for output in [one for one in cell.get("outputs", []) if one.get("name") == "stderr"]:
            print(output.text, file=sys.stderr)
            cell.outputs.remove(output)
        cell.id = f"cell-{number}"
        cell.metadata = {"tags": tags} if (tags := cell.metadata.get("tags")) else {}
    # Printed text arrives in pieces whose sizes depend on the clock.
    notebook, _ = CoalesceStreamsPreprocessor().preprocess(notebook, {})
    write(target, nbformat.writes(notebook) + "\n")


def main(arguments: list[str]) -> None:
    os.environ.update(dict.fromkeys(THREAD_COUNTS, "1"))
    is_stored = arguments[0] == "--store"
    for name in arguments[is_stored:]:
        source = ROOT / "notebooks" / f"{name}.ipynb"
        if is_stored:
            execute(source, source, {})
        else:
            chosen = parameters()["notebooks"][name] | {"output_dir": "."}
            execute(source, ROOT / "build" / "notebooks" / source.name, chosen)


if __name__ == "__main__":
    main(sys.argv[1:])
