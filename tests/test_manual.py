"""The README and docs/ are true: examples print what is shown, and what they name exists."""

import re
from pathlib import Path

import manual
import nbformat
import pandas as pd
import papermill
import pytest
from manual import PAGES, ROOT

from compendium.exhibits.outputs import outwards
from compendium.files import RUNS, parameters

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
# Git ignores these, so a fresh clone does not have them.
MADE_LATER = (".venv/", "build/", "report/")


def each(paths):
    return pytest.mark.parametrize("page", paths, ids=[path.name for path in paths])


def prose(page):
    if page.suffix == ".md":
        return manual.BLOCK.sub("", page.read_text("utf-8"))
    cells = nbformat.read(page, 4).cells
    return "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


def commands(page):
    """Return the page's inline code, and the commands that are not run."""
    found = manual.examples(page.read_text("utf-8"))
    skipped = [" ".join(one.words) for one in found if not one.is_python and not one.is_run]
    return skipped + re.findall(r"`([^`\n]+)`", prose(page))


@each(PAGES)
def test_the_examples_print_what_the_page_says(page):
    text = page.read_text("utf-8")
    new, complaints = manual.check(text)
    assert new == text, f"to renew the figures: python tests/manual.py {page.relative_to(ROOT)}"
    assert not complaints, "\n".join(complaints)


def test_the_readmes_headline_is_that_of_the_long_stages():
    runs = pd.read_csv(RUNS / "hurricane.csv")
    grid = runs[runs.side == "lower"].sort_values("m").iloc[-1]
    true = pd.read_csv(RUNS / "hurricane_true.csv").iloc[0]

    def bracket(*ends, decimals):
        return outwards(ends, decimals).replace(" to ", ", ")

    cells = [
        f"[{bracket(grid.bracket_low, grid.bracket_high, decimals=0)}] |",
        f"| {grid.seconds:,.0f} s ",
        f"[{bracket(true.lower_from / 1e6, true.lower_to / 1e6, decimals=2)}] million",
        f"[{bracket(true.upper_from / 1e6, true.upper_to / 1e6, decimals=2)}] million",
    ]
    assert [cell for cell in cells if cell not in prose(ROOT / "README.md")] == []


def test_the_readme_lists_every_notebook_and_page():
    readme = prose(ROOT / "README.md")
    assert not [
        page for page in NOTEBOOKS + PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme
    ]


@each(PAGES + NOTEBOOKS)
def test_links_and_anchors_resolve(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!\w+:)([^\s()#]*)#?([^\s()]*)\)", prose(page)):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor.lower() not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert not broken


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each(PAGES)
def test_the_named_files_exist(page):
    """A source file or folder may be named by the end of its path."""
    sources = [
        f"/{path.relative_to(ROOT)}"
        for package in ("cvarlib", "cvarlib_portfolio", "compendium", "tests")
        for path in (ROOT / package).rglob("*")
    ]
    missing = []
    for word in " ".join(commands(page)).replace("../", "").split():
        if not re.fullmatch(r"[\w.][\w./-]*", word) or word.startswith(MADE_LATER):
            continue
        is_from_root = "/" in word and (ROOT / word.split("/")[0]).is_dir()
        if (is_from_root or word.endswith((".py", "/"))) and not (
            (ROOT / word).exists() or any(path.endswith(f"/{Path(word)}") for path in sources)
        ):
            missing.append(word)
    assert not missing


@each(PAGES)
def test_the_named_targets_stages_and_parameters_exist(page):
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    stages = parameters("dvc.yaml")["stages"]
    for command in commands(page):
        words = command.split()
        names = {word for word in words if re.fullmatch(r"\w+", word)}
        if words[0] == "make":
            assert names <= {"make", *targets}, command
        elif words[:2] == ["dvc", "repro"]:
            assert names <= {"dvc", "repro", *stages}, command
        elif words[0] == "papermill" and words[1:]:
            known = papermill.inspect_notebook(str(ROOT / words[1]))
            assert set(re.findall(r"-p (\w+)", command)) <= known.keys(), command
            assert words[2].startswith(MADE_LATER), f"{command} leaves a file for git to see"


PAGE = """# A page

```python
print("from 1,204.56 to 1,300.01, in 3 s")
```

```text
from {} to 1,300.01, ...
```

It lies between {} and 1,301.
"""


def test_a_stale_output_is_renewed():
    right = PAGE.format("1,204.56", "1,204")
    assert manual.check(PAGE.format("7.5", "1,204")) == manual.check(right) == (right, [])


@pytest.mark.parametrize("stated", ["1,203", "1,205", "1,204.6"])
def test_a_stale_or_inward_range_is_found(stated):
    assert manual.check(PAGE.format("1,204.56", stated))[1]


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ("```\ncvarlib bounds nothing.csv\n```", "exits with 2"),
        ("```\ncvarlib bounds examples/losses.csv --no-such-flag\n```", "exits with 2"),
        ("```\ncvarlb --version\n```", "neither cvarlib"),
        ("```console\n$ cvarlib --version\nother words\n```", "is not printed"),
    ],
)
def test_a_wrong_example_fails(block, message):
    with pytest.raises(AssertionError, match=message):
        manual.check(block)
