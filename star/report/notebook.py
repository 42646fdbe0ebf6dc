"""A result as a notebook shows it."""

from collections.abc import Sequence
from html import escape


def html_table(rows: Sequence[Sequence[str]], notes: Sequence[str]) -> str:
    """`rows`, the header first, and a paragraph for each of the `notes`."""

    def line(row: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    table = f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"
    paragraphs = "".join(f"<p>{escape(note)}</p>" for note in notes)
    # The classes keep MathJax from typesetting what lies between dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}{paragraphs}</div>'


def text_table(rows: Sequence[Sequence[str]], notes: Sequence[str]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
    return "\n".join([*lines, *notes])
