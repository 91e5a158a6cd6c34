"""Markdown and notebooks as HTML that needs no network: formulas become MathML."""

import re
from html import escape, unescape
from typing import Any

from jinja2 import pass_context
from latex2mathml.converter import convert
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat import NotebookNode
from nbformat.v4 import new_output


class OfflineRenderer(IPythonRenderer):
    def inline_math(self, body: str) -> str:
        return convert(body)

    def block_math(self, body: str) -> str:
        return f'<span class="formula">{convert(body, display="block")}</span>'

    def heading(self, text: str, level: int, **attributes: Any) -> str:
        """Name the heading as GitHub does, so that one link works in both places."""
        words = unescape(re.sub(r"<[^>]*>", "", text)).lower()
        name = re.sub(r"[^\w\- ]", "", words).replace(" ", "-")
        return f'<h{level} id="{name}">{text}</h{level}>\n'


class OfflineExporter(HTMLExporter):
    @pass_context
    def markdown2html(self, context: Any, source: str) -> str:
        return from_markdown(source)


def from_markdown(source: str) -> str:
    html = MarkdownWithMath(renderer=OfflineRenderer(escape=True)).render(source)
    return html.replace("<table>", '<div class="wide"><table>').replace(
        "</table>", "</table></div>"
    )


def anchor_tables(notebook: NotebookNode) -> list[str]:
    """Give the id table-NAME to the output of each cell that writes data/NAME.csv and shows it.

    Return those names.
    """
    names = []
    for cell in notebook.cells:
        shown = [one.data for one in cell.get("outputs", ()) if "text/html" in one.get("data", ())]
        for name in re.findall(r'out\.table\(\s*"(\w+)"', cell.source) if shown else ():
            shown[-1]["text/html"] = f'<div id="table-{name}">{shown[-1]["text/html"]}</div>'
            names.append(name)
    return names


def _wrapped(output: NotebookNode) -> NotebookNode:
    """Let printed sentences wrap on a narrow page. Text aligned with spaces must scroll instead."""
    if output.output_type != "stream" or "  " in output.text:
        return output
    html = f'<pre class="sentences">{escape(output.text)}</pre>'
    return new_output("display_data", {"text/html": html})


def from_notebook(notebook: NotebookNode) -> str:
    """If papermill passed parameters, its cell stands in for the defaults."""
    tags = [cell.metadata.get("tags", ()) for cell in notebook.cells]
    if any("injected-parameters" in each for each in tags):
        cells = zip(notebook.cells, tags, strict=True)
        notebook.cells = [cell for cell, each in cells if "parameters" not in each]
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [_wrapped(output) for output in cell.outputs]
    exporter = OfflineExporter(
        template_name="basic", exclude_input_prompt=True, exclude_output_prompt=True
    )
    return exporter.from_notebook_node(notebook)[0]
