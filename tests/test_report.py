"""The verdicts follow the data, and the pipeline's description follows the notebooks."""

import re

import nbformat
import pytest
import yaml

from compendium import execute
from compendium.files import ROOT
from compendium.report import claim, site, theory

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize(("middle", "verdict"), [("39/16", "refuted"), ("2", "reproduced")])
def test_the_verdict_on_convexity_is_read_from_the_table(monkeypatch, middle, verdict):
    def table(name, index=None):
        rows = claim.table(name, index)
        if name == "errata_coins":
            rows.loc[1, ["primal", "dual"]] = middle
        return rows

    monkeypatch.setattr(theory, "table", table)
    (found,) = (row for row in theory.value_function() if row.paper == "convex")
    assert found.verdict == verdict


def test_a_page_needs_no_network():
    cell = nbformat.v4.new_markdown_cell("$t^2$, and\n\n$$a < b$$\n\n[next](02_next.ipynb)")
    notebook = nbformat.v4.new_notebook(cells=[cell])
    page, _ = site.OfflineExporter(template_name="basic").from_notebook_node(notebook)
    assert page.count("<math") == 2
    assert "$" not in page and "<script" not in page
    assert 'href="02_next.html"' in page


def test_a_misspelt_parameter_is_refused(tmp_path):
    with pytest.raises(SystemExit, match="no parameter 'alhpa'"):
        execute.execute(NOTEBOOKS[0], tmp_path / "out.ipynb", {"alhpa": 0.9})


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_stage_declares_what_its_notebook_writes(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    calls = re.findall(r'out\.(table|figure)\(\s*"(\w+)"', "".join(cell.source for cell in cells))
    patterns = {"table": ["data/{}.csv"], "figure": ["figures/{}.png", "figures/{}.pdf"]}
    written = {pattern.format(name) for kind, name in calls for pattern in patterns[kind]}
    stage = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"][path.stem]
    declared = {name for out in stage["outs"] for name in out}
    assert declared == written | {f"build/notebooks/{path.name}"}
    # nbval compares nothing in a cell that was stored without being run.
    assert all(cell.execution_count for cell in cells)
