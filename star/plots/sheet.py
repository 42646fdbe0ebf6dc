"""Many small panels drawn on one pair of axes, which is far quicker than a pair for each."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from star.notation import resolved

Span = tuple[float, float]
_TICK = 0.04  # inches
_LETTERS = 17  # that fit along a side
_MOST_WIDTHS = 1e4  # of a scale, from zero


class Panel(NamedTuple):
    """A square on the sheet, in inches, and the values that its sides span."""

    left: float
    bottom: float
    side: float
    x: Span
    y: Span

    def place(self, points: np.ndarray) -> np.ndarray:
        """Values [n, 2] as positions on the sheet."""
        low, high = np.transpose([self.x, self.y])
        return np.array([self.left, self.bottom]) + self.side * (points - low) / (high - low)


class Sheet:
    def __init__(self, width: float, height: float) -> None:
        self.figure = Figure((width, height))
        self._axes = self.figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
        self._axes.set_axis_off()
        self._rules: list[Any] = []

    def draw(self, panel: Panel, points: Any, codes: Any = None, **style: Any) -> None:
        """A line or a shape through `points` [n, 2], with matplotlib's path `codes`."""
        self._axes.add_artist(PathPatch(Path(panel.place(np.asarray(points)), codes), **style))

    def write(self, x: float, y: float, text: str, **style: Any) -> None:
        self._axes.text(x, y, text, **style)

    def frame(self, panel: Panel, x_label: str | None, y_label: str | None) -> None:
        """The panel's border, with a scale along each side that has a label."""
        left, bottom, side = panel[:3]
        square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
        self._rules.append(np.array([left, bottom]) + side * square)
        if x_label is not None:
            x_label, span = _rescaled(x_label, panel.x)
            for share, text in _ticks(span):
                x = left + side * share
                self._rules.append([(x, bottom), (x, bottom - _TICK)])
                self.write(x, bottom - 2 * _TICK, text, ha="center", va="top", size=8)
            self.write(left + side / 2, bottom - 0.27, x_label, ha="center", va="top", size=11)
        if y_label is not None:
            y_label, span = _rescaled(y_label, panel.y)
            for share, text in _ticks(span):
                y = bottom + side * share
                self._rules.append([(left, y), (left - _TICK, y)])
                self.write(left - 2 * _TICK, y, text, ha="right", va="center", size=8)
            upright = {"ha": "right", "va": "center", "rotation": 90}
            self.write(left - 0.65, bottom + side / 2, y_label, size=11, **upright)

    def finished(self) -> Figure:
        rules = LineCollection(self._rules, colors="black", linewidths=0.7, zorder=3)
        self._axes.add_collection(rules, autolim=False)
        return self.figure


def _rescaled(label: str, span: Span) -> tuple[str, Span]:
    """If the values would make long ticks, the label takes their offset or power of ten."""
    (low, high), width = span, span[1] - span[0]
    if abs(low) > _MOST_WIDTHS * width:
        unit = 10 ** np.ceil(np.log10(width) + 1)
        offset = float(np.round(low / unit) * unit)
        text = resolved(abs(offset), unit).replace("-", "−")
        label, low, high = (
            f"{label} {'−' if offset > 0 else '+'} {text}",
            low - offset,
            high - offset,
        )
    power = int(np.floor(np.log10(max(abs(low), abs(high)))))
    if -4 <= power < 6:
        return label, (low, high)
    return f"{label}  $[10^{{{power}}}]$", (low / 10.0**power, high / 10.0**power)


def _ticks(span: Span) -> list[tuple[float, str]]:
    """Round values clear of the corners, as many as fit: each one's share of the side, and text."""
    low, high = span
    inset = 0.1 * (high - low)
    values = MaxNLocator(4, steps=[1, 2, 4, 5, 10]).tick_values(low + inset, high - inset)
    step = values[1] - values[0]
    form = f"z.{max(-int(np.floor(np.log10(1.001 * step))), 0)}f"
    ticks = [
        ((value - low) / (high - low), format(value, form).replace("-", "−"))
        for value in values
        if low + inset <= value <= high - inset
    ]
    longest = max((len(text) for _, text in ticks), default=1)
    return ticks[:: int(np.ceil(longest / _LETTERS * (high - low) / step))]
