"""Colours that colour-blind readers can tell apart (Okabe and Ito), axis labels and panels."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from star.vectors import split

BLUE, GREEN, GREY, ORANGE = "#0072B2", "#009E73", "#999999", "#E69F00"
PURPLE, SKY, VERMILION = "#CC79A7", "#56B4E9", "#D55E00"
SEQUENCE = BLUE, ORANGE, GREEN, PURPLE, VERMILION, SKY


def latex(name: str, labels: Mapping[str, str]) -> str:
    """The configured label without dollar signs, if it can be typeset; otherwise the name.

    An element with no label of its own has its vector's, and its index as a subscript.
    """
    variable, index = split(name)
    if index and name not in labels:
        return f"{{{latex(variable, labels)}}}_{{{','.join(map(str, index))}}}"
    if "$" not in labels.get(name, "$"):
        try:
            MathTextParser("path").parse(f"${labels[name]}$")
            return labels[name]
        except ValueError:
            pass
    letters = "".join(c if c.isalnum() else r"\_" for c in name)
    return rf"\mathrm{{{letters}}}"


def axis_label(name: str, labels: Mapping[str, str]) -> str:
    return f"${latex(name, labels)}$"


def panels(
    count: int, size: tuple[float, float] = (3.0, 2.5), sharey: bool = False
) -> tuple[Figure, list[Axes]]:
    """`count` panels of `size` inches, at most four to a row."""
    columns = min(count, 4)
    rows = -(-count // columns)
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, sharey=sharey).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]
