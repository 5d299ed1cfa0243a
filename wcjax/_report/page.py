"""The parts of a self-contained HTML page. All text is escaped here."""

import base64
import html
import io
import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2329; background: #fff;
  max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { line-height: 1.2; margin-bottom: .4rem; }
h2 { border-bottom: 1px solid #d5dae0; margin-top: 2.4rem; padding-bottom: .2rem; }
p, li { max-width: 52rem; }
.scroll { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .6rem; text-align: right; white-space: pre; }
th:first-child, td:first-child { text-align: left; white-space: normal; overflow-wrap: normal; }
th { border-bottom: 2px solid #9aa4af; white-space: normal; overflow-wrap: normal;
  vertical-align: bottom; }
.lead { display: grid; gap: 0 2.5rem; align-items: start;
  grid-template-columns: repeat(auto-fit, minmax(min(24rem, 100%), 1fr)); }
.lead p { font-size: 1.12rem; }
.lead table { font-size: 1rem; }
pre { background: #f4f6f8; padding: .7rem 1rem; white-space: pre-wrap; }
tr:nth-child(odd) td { background: #f4f6f8; }
.warnings { background: #fff6e0; border-left: 4px solid #d9920a; padding: .7rem 1rem .7rem 2rem; }
.warnings li { max-width: none; }
.figures { display: grid; gap: 1rem 2rem;
  grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); }
figure { margin: 0; break-inside: avoid; }
img { width: 100%; }
figcaption, footer, small { color: #525c66; font-size: .88rem; }
footer { margin: 3rem 0 1rem; }
@media print {
  html { font-size: 11px; } body { font-size: 1rem; margin: 0; max-width: none; }
  h2, footer, p:has(+ .figures, + .scroll) { break-after: avoid; } tr, li { break-inside: avoid; }
  .scroll { overflow: visible; break-inside: avoid; }
}
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(title: str, parts: Iterable[str]) -> str:
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"{element('title', title)}\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        + "\n".join([element("h1", title), *parts])
        + "\n</body>\n</html>\n"
    )


def element(tag: str, *texts: str) -> str:
    """One element for each text."""
    return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)


def side_by_side(*parts: str) -> str:
    return '<div class="lead">' + "".join(f"<div>{part}</div>" for part in parts) + "</div>"


def warning_list(texts: Iterable[str]) -> str:
    return f'<ul class="warnings">{element("li", *texts)}</ul>'


def table(rows: list[list[str]]) -> str:
    """The first row is the header."""
    lines = "".join(f"<tr>{element('td' if i else 'th', *row)}</tr>" for i, row in enumerate(rows))
    # A model's name may break after its "+" or ":".
    header, end, rest = lines.partition("</tr>")
    lines = re.sub(r"(?<=\w[+:])(?=\w)", "<wbr>", header) + end + rest
    return f'<div class="scroll"><table>{lines}</table></div>' if len(rows) > 1 else ""


def figures(*items: tuple[Callable[..., Any], str]) -> str:
    """Plots side by side. Each item is a function that draws on `ax`, and a caption."""
    drawn = "".join(
        f'<figure><img alt="{html.escape(caption)}" src="data:image/svg+xml;base64,{_svg(draw)}">'
        f"{element('figcaption', caption)}</figure>"
        for draw, caption in items
    )
    return f'<div class="figures">{drawn}</div>'


def _svg(draw: Callable[..., Any]) -> str:
    import matplotlib.style
    from matplotlib.figure import Figure

    # Labels stay text, so that the browser's fonts draw a name in any script.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "wcjax"}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, image = Figure(figsize=(5.4, 4.0), layout="constrained"), io.BytesIO()
        draw(ax=figure.subplots())
        figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
        figure.set_layout_engine(None)  # Or saving would draw it twice.
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    return base64.b64encode(image.getvalue()).decode()
