"""dvc.yaml says what each stage really reads and writes."""

import re
from functools import cache

import grimp
import nbformat
import numpy as np
import pytest
import yaml

import cvarlib
from compendium import execute
from compendium.files import ROOT, parameters
from compendium.runs import gridless

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
STAGES = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"]
OUTPUTS = {name: {path for out in stage["outs"] for path in out} for name, stage in STAGES.items()}
LONG = {name for name, paths in OUTPUTS.items() if min(paths).startswith("data/runs/")}
# These hand `assess` numbers and no file, so the reader of tables has nothing to do for them.
READ_NO_TABLE = {"solve_true_hurricane", "benchmark_gridless"}


@cache
def import_graph():
    packages = "compendium", "cvarlib", "cvarlib_portfolio"
    return grimp.build_graph(*packages, exclude_type_checking_imports=True, cache_dir=None)


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def file_of(module):
    path = ROOT / module.replace(".", "/")
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


def behind_names(source):
    """The modules of names such as `cvarlib.assess`, which are imported on first use."""
    names = set(re.findall(r"\bcvarlib\.(\w+)", source)) & set(cvarlib.__all__)
    return {getattr(cvarlib, name).__module__ for name in names}


def imported_by_notebook(path):
    source = "\n".join(cell.source for cell in code_cells(path))
    found = behind_names(source) | set(re.findall(r"^import (\S+)", source, re.MULTILINE))
    for package, names in re.findall(r"^from (\S+) import (\([^)]*|.*)", source, re.MULTILINE):
        found |= {package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))}
    return found & import_graph().modules


def modules_of(stage):
    due, found = {STAGES[stage]["cmd"].split()[2]}, set()
    if due == {"compendium.execute"}:
        due |= imported_by_notebook(ROOT / "notebooks" / f"{stage}.ipynb")
    while due:
        found.add(module := due.pop())
        imported = import_graph().find_modules_directly_imported_by(module)
        if module.startswith("compendium"):
            imported |= behind_names(file_of(module).read_text())
        elif not module.startswith("cvarlib_portfolio"):  # The library only forwards to the tool.
            imported = {one for one in imported if not one.startswith("cvarlib_portfolio")}
        if stage in READ_NO_TABLE:
            imported = {one for one in imported if not one.startswith("cvarlib_portfolio.tables")}
        due |= imported - found
    return found


def depends(stage, path):
    return any(path.is_relative_to(ROOT / dependency) for dependency in STAGES[stage]["deps"])


@pytest.mark.parametrize("stage", STAGES)
def test_a_stage_depends_on_all_that_it_imports(stage):
    paths = [file_of(module) for module in sorted(modules_of(stage))]
    missing = [path for path in paths if not depends(stage, path)]
    # Most packages' __init__.py hold only a docstring.
    assert [path for path in missing if "import " in path.read_text()] == []


@pytest.mark.parametrize("stage", STAGES)
def test_a_stage_depends_on_no_code_that_it_leaves_unused(stage):
    used = [file_of(module) for module in modules_of(stage)]
    code = [ROOT / path for path in STAGES[stage]["deps"] if path.startswith("cvarlib")]
    assert [path for path in code if not any(one.is_relative_to(path) for one in used)] == []


@pytest.mark.parametrize(
    ("folder", "rerun"),
    [
        ("cvarlib_portfolio/tables", {"benchmark_reading"}),
        ("cvarlib_portfolio/methods", {"solve_true_hurricane", "benchmark_gridless"}),
        ("cvarlib/lp", LONG - {"benchmark_reading"}),
        ("compendium/exhibits", set()),
    ],
)
def test_an_edit_reruns_only_the_long_stages_that_it_concerns(folder, rerun):
    files = list((ROOT / folder).rglob("*.py"))
    assert {stage for stage in LONG if any(depends(stage, path) for path in files)} == rerun


def test_the_benchmark_has_the_losses_that_the_readme_reads():
    read = cvarlib.read_losses(ROOT / "examples" / "losses.csv")
    assert np.array_equal(read, gridless.example_losses())


def test_make_knows_the_long_stages():
    (listed,) = re.findall(r"LONG_STAGES := (.*)", (ROOT / "Makefile").read_text())
    assert set(listed.split()) == LONG


@pytest.mark.parametrize("stage", ["verify_hurricane", *(path.stem for path in NOTEBOOKS)])
def test_the_stages_that_make_runs_side_by_side_need_only_the_long_ones(stage):
    quick = [ROOT / path for name in STAGES.keys() - LONG for path in OUTPUTS[name]]
    assert [path for path in quick if depends(stage, path)] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_stage_declares_what_its_notebook_writes(path):
    cells = code_cells(path)
    calls = re.findall(r'out\.(table|figure)\(\s*"(\w+)"', "".join(cell.source for cell in cells))
    patterns = {"table": ["data/{}.csv"], "figure": ["figures/{}.png", "figures/{}.pdf"]}
    written = {pattern.format(name) for kind, name in calls for pattern in patterns[kind]}
    assert OUTPUTS[path.stem] == written | {f"build/notebooks/{path.name}"}
    # nbval compares nothing in a cell that was stored without being run.
    assert all(cell.execution_count for cell in cells)


@pytest.mark.parametrize("name", ["params.yaml", ".ci/small.yaml"])
def test_each_notebook_has_the_parameters_that_it_is_given(name):
    for notebook, chosen in parameters(name)["notebooks"].items():
        execute.check_names(ROOT / "notebooks" / f"{notebook}.ipynb", chosen)


@pytest.mark.parametrize("path", NOTEBOOKS[:7], ids=lambda path: path.stem)
def test_a_notebook_on_the_paper_ends_with_exercises_and_their_solutions(path):
    cells = nbformat.read(path, 4).cells
    (start,) = (at for at, cell in enumerate(cells) if "## Exercises" in cell.source)
    solutions = [cell for cell in cells[start:] if cell.cell_type == "code"]
    assert 2 <= len(solutions) <= 3
    assert all(cell.source.startswith("# Solution") and cell.outputs for cell in solutions)


def test_a_misspelt_parameter_is_refused(tmp_path):
    with pytest.raises(SystemExit, match="no parameter 'alhpa'"):
        execute.execute(NOTEBOOKS[0], tmp_path / "out.ipynb", {"alhpa": 0.9})


def test_progress_lines_leave_no_trace_in_an_executed_notebook(tmp_path):
    """They come only when a run is slow, so a trace would make dvc.lock depend on the load."""
    code = "import sys\nfor stream in {}: print(1, file=getattr(sys, stream), flush=True)"
    notebook, path = nbformat.read(NOTEBOOKS[0], 4), tmp_path / "printing.ipynb"
    runs = ["stdout", "stdout"], ["stdout", "stderr", "stdout"]
    notebook.cells = [nbformat.v4.new_code_cell(code.format(streams)) for streams in runs]
    nbformat.write(notebook, path)
    execute.execute(path, path, {})
    quick, slow = code_cells(path)
    assert quick.outputs == slow.outputs and quick.outputs[0].text == "1\n1\n"


def test_nbval_compares_nearly_every_cell():
    tags = [
        " ".join(cell.metadata.get("tags", ())) for path in NOTEBOOKS for cell in code_cells(path)
    ]
    assert sum("nbval" in each for each in tags) < len(tags) / 10
