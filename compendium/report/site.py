"""Turn the executed notebooks into pages with nbconvert. They load nothing from the network."""

import re
from html import escape
from pathlib import Path
from typing import Any

import nbformat
import pandas as pd
from jinja2 import Environment, FileSystemLoader, pass_context
from latex2mathml.converter import convert
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from pygments.formatters import HtmlFormatter

from compendium.files import ROOT, write

HERE = Path(__file__).parent
TEMPLATES = Environment(loader=FileSystemLoader(HERE), autoescape=True)


class OfflineRenderer(IPythonRenderer):
    """Write formulas as MathML, which browsers draw by themselves, and link page to page."""

    def inline_math(self, body: str) -> str:
        return convert(body)

    def block_math(self, body: str) -> str:
        return convert(body, display="block")

    def link(self, text: str, url: str, title: str | None = None) -> str:
        return super().link(text, re.sub(r"\.ipynb$", ".html", url), title)

    def heading(self, text: str, level: int, **attributes: Any) -> str:
        return f'<h{level} id="{escape(text.lower().replace(" ", "-"))}">{text}</h{level}>\n'


class OfflineExporter(HTMLExporter):
    @pass_context
    def markdown2html(self, context: Any, source: str) -> str:
        return MarkdownWithMath(renderer=OfflineRenderer(escape=False)).render(source)


def main() -> None:
    paths = sorted((ROOT / "notebooks").glob("*.ipynb"))
    executed = ROOT / "build" / "notebooks"
    notebooks = {path.stem: nbformat.read(executed / path.name, 4) for path in paths}
    titles = {
        name: nb.cells[0].source.splitlines()[0].lstrip("# ") for name, nb in notebooks.items()
    }
    exporter = OfflineExporter(
        template_name="basic", exclude_input_prompt=True, exclude_output_prompt=True
    )
    for name, notebook in notebooks.items():
        # The cell that papermill put after the defaults holds the parameters that were used.
        notebook.cells = [
            c for c in notebook.cells if "parameters" not in c.metadata.get("tags", ())
        ]
        body, _ = exporter.from_notebook_node(notebook)
        _write_page(name, "page.html", titles=titles, title=titles[name], body=body)
    claims = pd.read_csv(ROOT / "data" / "reproduction.csv", dtype={"paper": str, "ours": str})
    _write_page("index", "index.html", titles=titles, title="What was reproduced", claims=claims)
    code_style = HtmlFormatter(style="friendly", nobackground=True).get_style_defs(".highlight")
    write(ROOT / "report" / "style.css", (HERE / "style.css").read_text() + code_style)


def _write_page(name: str, template: str, **content: object) -> None:
    page = TEMPLATES.get_template(template).render(current=name, **content)
    write(ROOT / "report" / f"{name}.html", page)


if __name__ == "__main__":
    main()
