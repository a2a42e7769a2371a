"""A report as one HTML file, with no script, which loads nothing."""

import base64
from html import escape

from planetpack_py.execution.workers import Workers
from planetpack_py.figures.document import (
    Block,
    BulletList,
    Document,
    Heading,
    Listing,
    Paragraph,
    Picture,
)
from planetpack_py.figures.figure import Figure
from planetpack_py.figures.matplotlib_backend import image_bytes
from planetpack_py.files.paper_formats import as_html
from planetpack_py.files.tables import one_line

_CSS = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em;
  color: #1a1a1a; background: white; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #bbb; margin-top: 1.8em }
h3 { font: 600 1em ui-monospace, monospace; margin-top: 1.6em }
pre { background: #f5f5f5; padding: .7em; overflow-x: auto; font-size: 12.5px }
figure { margin: 1em 0 } img { max-width: 100% }
figcaption, .notes { font-size: .88em; color: #444 }
.wide { overflow-x: auto }
table { border-collapse: collapse; border-top: 2px solid; border-bottom: 2px solid;
  font-size: .9em }
td, th { padding: .15em .8em .15em 0; text-align: left; white-space: nowrap }
.block th { border-top: 1px solid; font-weight: normal; font-style: italic }
sup + sub { margin-left: .1em }
.urgent { background: #fff6e0; border-left: 4px solid #e69f00; padding: .6em 2em }
@media print { pre { white-space: pre-wrap } figure, tr { break-inside: avoid } }
"""
# The browser may load nothing but what is in the file.
_SECURITY_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PNG_DPI = 180  # at which a figure is drawn
_SCREEN_DPI = 120  # at which it is shown, so that it stays sharp when enlarged


def image_tag(figure: Figure, description: str) -> str:
    """Return an <img> element that holds the figure as a PNG, with `description` as alt text."""
    png = image_bytes(figure, "png", _PNG_DPI)
    pixels_across = int.from_bytes(png[16:20])  # from the PNG's header
    width = pixels_across * _SCREEN_DPI // _PNG_DPI
    source = base64.b64encode(png).decode()
    return f'<img width="{width}" alt="{escape(description)}" src="data:image/png;base64,{source}">'


def _escaped(text: str) -> str:
    return escape(one_line(text))


def _block_html(block: Block) -> str:
    match block:
        case Heading(text, minor):
            return f"<h3>{_escaped(text)}</h3>" if minor else f"<h2>{_escaped(text)}</h2>"
        case Paragraph(text):
            return f"<p>{_escaped(text)}</p>"
        case BulletList(texts, urgent):
            items = "".join(f"<li>{_escaped(x)}</li>" for x in texts)
            return f'<ul class="urgent">{items}</ul>' if urgent else f"<ul>{items}</ul>"
        case Listing(lines):
            return "<pre>" + "\n".join(map(_escaped, lines)) + "</pre>"
        case Picture(figure, caption):
            below = f"<figcaption>{_escaped(caption)}</figcaption>" if caption else ""
            return f"<figure>{image_tag(figure, caption or 'figure')}{below}</figure>"
        case _:
            return f'<div class="wide">{as_html(block)}</div>'


def html_document(document: Document, workers: Workers) -> bytes:
    """Return the report as the bytes of an HTML file in UTF-8, with its figures inside it."""
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_SECURITY_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_escaped(document.title)}</title>\n<style>{_CSS}</style>\n</head>\n<body>",
        f"<h1>{_escaped(document.title)}</h1>",
    ]
    for done, block in enumerate(document.blocks):
        workers.progress("report", done / len(document.blocks))
        lines.append(_block_html(block))
    return "\n".join([*lines, "</body>\n</html>\n"]).encode(errors="replace")
