"""The verdicts follow the data, and the pipeline's description follows the notebooks."""

import re
from html import unescape

import grimp
import nbformat
import pytest
import yaml

from compendium import execute
from compendium.files import ROOT
from compendium.report import claim, markup, site, theory

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
STAGES = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"]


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


def test_each_error_is_counted_once():
    refuted = claim.table("reproduction").query("verdict == 'refuted'")
    assert refuted["where"].tolist() == ["Theorem 3.2", "Table 6.4"]


def test_formulas_are_drawn_and_markup_in_text_is_not():
    page = markup.from_markdown("$t^2$, <script>alert(1)</script> and\n\n$$a < b$$")
    assert page.count("<math") == 2
    assert "$" not in page and "<script" not in page


def test_every_link_of_the_site_leads_somewhere_and_nothing_loads_from_the_network(tmp_path):
    site.build(ROOT / "notebooks", tmp_path)
    assert len(list(tmp_path.glob("docs/*.html"))) == len(list(ROOT.glob("docs/*.md")))
    broken = []
    for page in tmp_path.rglob("*.html"):
        html = page.read_text()
        assert not re.search(r'<script|src="http|<link [^>]*href="http', html), page.name
        for address in re.findall(r'<\w+ [^>]*?(?:href|src)="(?![a-z]+:)([^"]+)"', html):
            name, _, fragment = unescape(address).partition("#")
            target = page.parent / name if name else page
            if not target.is_file() or (fragment and f'id="{fragment}"' not in target.read_text()):
                broken.append(f"{page.name}: {address}")
    assert not broken


def test_nbval_compares_nearly_every_cell():
    cells = [cell for path in NOTEBOOKS for cell in _code_cells(path)]
    ignored = [
        cell for cell in cells if any("nbval" in tag for tag in cell.metadata.get("tags", ()))
    ]
    assert len(ignored) < len(cells) / 10


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_depends_on_all_of_the_compendium_that_it_imports(name):
    stage = STAGES[name].get("do", STAGES[name])
    graph = grimp.build_graph("compendium", cache_dir=None)
    modules = {stage["cmd"].split()[2]}
    if modules == {"compendium.execute"}:
        source = "\n".join(
            cell.source for cell in _code_cells(ROOT / "notebooks" / f"{name}.ipynb")
        )
        modules |= set(re.findall(r"from (compendium\S*) import", source))
    modules |= {found for module in modules for found in graph.find_upstream_modules(module)}
    paths = {ROOT / module.replace(".", "/") for module in modules}
    declared = {(ROOT / dependency).with_suffix("") for dependency in stage["deps"]}
    assert {path for path in paths if declared.isdisjoint([path, *path.parents])} == set()


def _code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def test_a_misspelt_parameter_is_refused(tmp_path):
    with pytest.raises(SystemExit, match="no parameter 'alhpa'"):
        execute.execute(NOTEBOOKS[0], tmp_path / "out.ipynb", {"alhpa": 0.9})


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_stage_declares_what_its_notebook_writes(path):
    cells = _code_cells(path)
    calls = re.findall(r'out\.(table|figure)\(\s*"(\w+)"', "".join(cell.source for cell in cells))
    patterns = {"table": ["data/{}.csv"], "figure": ["figures/{}.png", "figures/{}.pdf"]}
    written = {pattern.format(name) for kind, name in calls for pattern in patterns[kind]}
    declared = {name for out in STAGES[path.stem]["outs"] for name in out}
    assert declared == written | {f"build/notebooks/{path.name}"}
    # nbval compares nothing in a cell that was stored without being run.
    assert all(cell.execution_count for cell in cells)
