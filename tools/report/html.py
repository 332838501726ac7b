"""The pieces of a page that is one file and loads nothing. Whatever a user wrote is escaped here."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from ...runtime.messages.plain import jsonable

HERE = Path(__file__).parent
WEB = HERE.parent / "web"
SCRIPTS = [WEB / "elements.js", WEB / "plot.js", WEB / "scene.js", HERE / "axis.js", HERE / "report.js"]


@dataclass(frozen=True)
class Markup:
    """A table's cell that is HTML already."""

    html: str


def page(title: str, body: Iterable[str], data: Any = None) -> str:
    """With `data`, the page has report.js, which draws it."""
    script = ""
    if data is not None:
        text = json.dumps(jsonable(data), separators=(",", ":")).replace("<", "\\u003c")
        script = (
            f'<script id="data" type="application/json">{text}</script>\n<script type="module">{_bundle()}</script>'
        )
    template = Template((HERE / "page.html").read_text("utf-8"))
    style = (WEB / "style.css").read_text("utf-8")
    return template.substitute(title=escape(title), style=style, body="\n".join(body), script=script)


def table(head: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    lines = [_row(head, "th"), *(_row(cells, "td") for cells in rows)]
    return f"<table>{''.join(lines)}</table>"


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _row(cells: Sequence[Any], tag: str) -> str:
    contents = (cell.html if isinstance(cell, Markup) else escape(str(cell)) for cell in cells)
    return "<tr>" + "".join(f"<{tag}>{content}</{tag}>" for content in contents) + "</tr>"


def _bundle() -> str:
    """The modules as one. Each imports only from those before it, and no two declare the same name."""
    source = "\n".join(path.read_text("utf-8") for path in SCRIPTS)
    return re.sub(r"^import .*\n|^export ", "", source, flags=re.MULTILINE)
