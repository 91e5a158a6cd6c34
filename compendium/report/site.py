"""Build report/: the findings, the notebooks and the docs, laid out as in the repository."""

import re
from os.path import relpath
from pathlib import Path
from typing import NamedTuple

import nbformat
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from pygments.formatters import HtmlFormatter

from compendium.files import ROOT, write
from compendium.report import markup
from compendium.report.findings import findings

HERE = Path(__file__).parent
TEMPLATES = Environment(loader=FileSystemLoader(HERE), autoescape=True, undefined=StrictUndefined)
# A relative address in a link or a picture, up to its fragment.
LINK = re.compile(r'(<(?:a|img) [^>]*?(?:href|src)=")(?![a-z]+:)([^"#]+)')


class Page(NamedTuple):
    """`path` is relative to the site. `tables` names the files of data/ that the page shows."""

    path: Path
    title: str
    body: str
    tables: tuple[str, ...] = ()


def build(notebooks: Path, site: Path) -> None:
    """Write the site, from the folder of executed `notebooks`."""
    names = sorted(path.name for path in ROOT.glob("notebooks/*.ipynb"))
    menu = {
        "Notebooks": [_notebook(notebooks / name) for name in names],
        "Manual": [
            _document(path) for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
        ],
    }
    cells = {
        name: f"{page.path}#table-{name}" for page in menu["Notebooks"] for name in page.tables
    }
    front = TEMPLATES.get_template("index.html").render(cells=cells, **findings())
    pages = [Page(Path("index.html"), "Findings", front), *menu["Notebooks"], *menu["Manual"]]
    for page in pages:
        linked = page._replace(body=_link(page, {each.path for each in pages}, site))
        top = relpath(".", page.path.parent)
        write(
            site / page.path,
            TEMPLATES.get_template("page.html").render(page=linked, menu=menu, top=top),
        )
    code_style = HtmlFormatter(style="friendly", nobackground=True).get_style_defs(".highlight")
    write(site / "style.css", (HERE / "style.css").read_text() + code_style)


def _notebook(path: Path) -> Page:
    notebook = nbformat.read(path, 4)
    place = Path("notebooks", path.name).with_suffix(".html")
    tables = tuple(markup.anchor_tables(notebook))
    return Page(place, _title(notebook.cells[0].source), markup.from_notebook(notebook), tables)


def _document(path: Path) -> Page:
    source, place = path.read_text(encoding="utf-8"), path.relative_to(ROOT).with_suffix(".html")
    return Page(place, _title(source), markup.from_markdown(source))


def _title(source: str) -> str:
    return source.partition("\n")[0].lstrip("# ").replace("`", "")


def _link(page: Page, pages: set[Path], site: Path) -> str:
    """Point links at pages where there are any, and copy the other linked files into the site."""

    def address(link: re.Match[str]) -> str:
        target = Path(relpath(ROOT / page.path.parent / link[2], ROOT))
        if (ROOT / target).is_dir():
            inside = sorted(path for path in pages if path.parent == target)
            target = inside[0] if inside else Path("..", target)
        elif target.with_suffix(".html") in pages:
            target = target.with_suffix(".html")
        elif (ROOT / target).is_file() and ".." not in target.parts:
            write(site / target, (ROOT / target).read_bytes())
        return link[1] + relpath(site / target, site / page.path.parent)

    return LINK.sub(address, page.body)


if __name__ == "__main__":
    build(ROOT / "build" / "notebooks", ROOT / "report")
