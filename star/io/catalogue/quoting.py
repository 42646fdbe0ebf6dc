"""The apostrophe that keeps a cell of text from being run as a formula by a spreadsheet.

`unquoted(quoted(text)) == text` for any text.
"""

import math
import re

from star.problem.schema.column import label_of, number_in

# How a formula starts, or a line that the reader would take for a comment.
_NOT_PLAIN = re.compile(r"[\t\r]|\s*([=+\-@＝＋－＠#%!]|//|```)")


def quoted(text: str) -> str:
    """`text` as it is written. A label that is plainly a number, such as -1, stays a number."""
    number = number_in(text)
    if number is not None and math.isfinite(number) and label_of(number) == text:
        return text
    if not _NOT_PLAIN.match(text) and unquoted(text) == text:
        return text
    return f"'{text}" if unquoted(f"'{text}") == text else f"'{text}'"


def unquoted(cell: str) -> str:
    """`cell` without single quotes around it, or the apostrophe that `quoted` put before it."""
    if not cell.startswith("'"):
        return cell
    if len(cell) > 1 and cell.endswith("'"):
        return cell[1:-1]
    return cell[1:] if _NOT_PLAIN.match(cell, 1) else cell
