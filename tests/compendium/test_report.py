"""The verdicts follow the data, and each link of the site leads to what it promises."""

import re
from html import unescape

import pandas as pd
import pytest
from bs4 import BeautifulSoup
from nbformat import v4

from compendium.files import ROOT
from compendium.report import claim, hurricane, markup, numerics, reproduction, site, theory

CLAIMS = claim.table("reproduction")
# 1,234.5, 2.5e-07 or 39/16, but no digit of a name.
NUMBER = re.compile(r"(?<![\w.])\d+(?:,\d{3})*(?:\.\d+)?(?:e-?\d+|/\d+)?")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    site.build(ROOT / "notebooks", folder)
    return folder


def with_cells(monkeypatch, module, name, row, **cells):
    """Let the module read data/<name>.csv with some cells of one row changed."""

    def table(asked, index=None):
        rows = claim.table(asked, index)
        if asked == name:
            rows.loc[row, list(cells)] = list(cells.values())
        return rows

    monkeypatch.setattr(module, "table", table)


@pytest.mark.parametrize(("middle", "verdict"), [("39/16", "refuted"), ("2", "reproduced")])
def test_the_verdict_on_convexity_is_read_from_the_table(monkeypatch, middle, verdict):
    with_cells(monkeypatch, theory, "errata_coins", 1, primal=middle, dual=middle)
    assert next(theory.convexity()).verdict == verdict


@pytest.mark.parametrize(
    ("reading", "verdict"),
    [("slower", "reproduced"), ("faster", "differs"), ("no clear difference", "inconclusive")],
)
def test_a_ranking_is_judged_by_our_times(monkeypatch, reading, verdict):
    subject = "Lower against upper bound, three risks"
    with_cells(monkeypatch, numerics, "ratios_5_4", subject, reading=reading)
    (found,) = (row for row in numerics.rankings() if row.subject == subject)
    assert found.verdict == verdict
    assert "but its tables give 0." in found.paper


@pytest.mark.parametrize(
    ("m", "bracket", "verdict"),
    [
        (100, "40,599,964 to 40,599,975", "reproduced"),
        (100, "40,599,964 to 41,000,000", "differs"),
        (12, "40,599,964 to 40,599,975", "not run"),
    ],
)
def test_the_headline_is_reproduced_only_by_its_whole_bracket(monkeypatch, m, bracket, verdict):
    with_cells(monkeypatch, hurricane, "hurricane", "lower bound", m=m, alpha=0.8, CVaR=bracket)
    assert next(hurricane.bound()).verdict == verdict


def test_each_error_is_counted_once():
    assert CLAIMS.query("verdict == 'refuted'")["where"].tolist() == ["Theorem 3.2", "Table 6.4"]


def test_the_committed_verdicts_are_those_of_the_committed_tables():
    pd.testing.assert_frame_equal(reproduction.claims(), CLAIMS)


def numbers(text):
    found = (each.replace(",", "") for each in NUMBER.findall(text))
    return {each if "/" in each else float(each) for each in found}


def test_every_figure_of_a_verdict_stands_in_its_table():
    """A figure may also be a column's total, the number of rows, or rounded."""
    for row in CLAIMS.itertuples():
        rows = claim.table(row.table)
        shown = numbers(rows.to_csv(sep="|", index=False))
        shown |= {len(rows), *rows.select_dtypes("number").sum()}
        shown |= {round(x, digits) for x in shown if not isinstance(x, str) for digits in (0, 2)}
        assert numbers(row.ours) <= shown, row


def test_every_link_from_a_verdict_leads_to_its_table(built):
    front = BeautifulSoup((built / "index.html").read_text(), "html.parser")
    links = [link["href"].split("#") for link in front.select(".claims a")]
    pages = {name: BeautifulSoup((built / name).read_text(), "html.parser") for name in dict(links)}
    for (page, anchor), name in zip(links, CLAIMS.table, strict=True):
        (shown,) = pages[page].select(f"#{anchor} table")
        headings = {heading.text for heading in shown.select("th")}
        # Constants, such as the level of a whole table, are written but not shown.
        assert set(claim.table(name).columns) - {"m", "alpha"} <= headings, name


def test_every_figure_that_a_finding_links_stands_in_the_table_behind_the_link(built):
    front = BeautifulSoup((built / "index.html").read_text(), "html.parser")
    links = [link for link in front.select(".findings p a") if numbers(link.text)]
    assert len(links) >= 4
    for link in links:
        page, anchor = link["href"].split("#")
        notebook = BeautifulSoup((built / page).read_text(), "html.parser")
        shown = numbers(notebook.select_one(f"#{anchor} table").get_text("|"))
        shown |= {round(x, 2) for x in shown if not isinstance(x, str)}
        assert numbers(link.text) <= shown, link


def test_formulas_are_drawn_and_markup_in_text_is_not():
    page = markup.from_markdown("$t^2$, <script>alert(1)</script> and\n\n$$a < b$$")
    assert page.count("<math") == 2
    assert "$" not in page and "<script" not in page


@pytest.mark.parametrize(("printed", "wraps"), [("a <script>", True), ("a  <script>", False)])
def test_printed_sentences_wrap_and_stay_text(printed, wraps):
    cell = v4.new_code_cell(outputs=[v4.new_output("stream", text=printed)])
    page = markup.from_notebook(v4.new_notebook(cells=[cell]))
    assert ('class="sentences"' in page) == wraps
    assert "&lt;script&gt;" in page and "<script" not in page


def test_every_link_of_the_site_leads_somewhere_and_nothing_loads_from_the_network(built):
    assert len(list(built.glob("docs/*.html"))) == len(list(ROOT.glob("docs/*.md")))
    broken = []
    for page in built.rglob("*.html"):
        html = page.read_text()
        assert not re.search(r'<script|src="http|<link [^>]*href="http', html), page.name
        for address in re.findall(r'<\w+ [^>]*?(?:href|src)="(?![a-z]+:)([^"]+)"', html):
            name, _, fragment = unescape(address).partition("#")
            target = page.parent / name if name else page
            if not target.is_file() or (fragment and f'id="{fragment}"' not in target.read_text()):
                broken.append(f"{page.name}: {address}")
    assert not broken
