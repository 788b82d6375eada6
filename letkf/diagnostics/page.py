"""A page that is one file: its style, its tables, and the scripts that draw its figures."""

import json
import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib.util import find_spec
from pathlib import Path

from letkf.diagnostics.terminal import cell_text
from letkf.errors import RunError

# With this the browser itself refuses any request, whatever a script or a name may hold.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)


def json_element(content: object) -> str:
    """Data for the page's scripts. No text in it can end the element."""
    text = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f'<script type="application/json">{text}</script>'


def html_paragraph(text: str) -> str:
    """A message, in which backticks mark a key or a command."""
    return "<p>" + re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text)) + "</p>"


def html_grid(figures: Iterable[str]) -> str:
    """As many side by side as there is room for; empty without any."""
    content = "".join(figures)
    return content and f'<div class="grid">{content}</div>'


def html_table(rows: Sequence[Sequence[object]]) -> str:
    """Under its first row, and without the columns that are empty."""
    columns = [
        column
        for column in zip(*rows, strict=True)
        if any(cell not in (None, "") for cell in column[1:])
    ]
    classes = [
        ' class="text"' * any(isinstance(cell, str) for cell in column[1:]) for column in columns
    ]
    lines = []
    for number, row in enumerate(zip(*columns, strict=True)):
        tag = "td" if number else "th"
        lines.append(
            "".join(
                f"<{tag}{c}>{escape(cell_text(cell))}</{tag}>"
                for cell, c in zip(row, classes, strict=True)
            )
        )
    return (
        f'<div class="table"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>'
        if columns
        else ""
    )


def _plotly_script() -> Path:
    """Found without importing the package, which would take longer than all the rest."""
    spec = find_spec("plotly")
    if not spec or not spec.origin:
        raise RunError("The report needs the package plotly. Run: pip install plotly")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def whole_page(title: str, body: str, scripts: Sequence[str] = ()) -> bytes:
    """In UTF-8. `scripts` are the files beside this one that it needs for more than charts."""
    here = Path(__file__).parent
    head = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8"><meta name="viewport"'
        ' content="width=device-width,initial-scale=1"><meta http-equiv="Content-Security-Policy"'
        f' content="{_POLICY}"><link rel="icon" href="data:,"><title>{escape(title)}</title>'
        f"<style>{(here / 'report.css').read_text()}</style></head><body>{body}"
        "<noscript><p>The figures need JavaScript.</p></noscript>\n"
    )
    parts = [head.encode(errors="replace")]
    for script in (_plotly_script(), *(here / name for name in ("charts.js", *scripts))):
        parts += [b"<script>", script.read_bytes(), b"</script>\n"]
    return b"".join([*parts, b"</body></html>\n"])
