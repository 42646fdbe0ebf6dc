"""Many small panels drawn on one pair of axes, which is far quicker than a pair for each."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

Span = tuple[float, float]
_TICK = 0.04  # inches
_LETTERS = 17  # that fit along a side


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
            for share, text in _ticks(panel.x):
                x = left + side * share
                self._rules.append([(x, bottom), (x, bottom - _TICK)])
                self.write(x, bottom - 2 * _TICK, text, ha="center", va="top", size=8)
            self.write(left + side / 2, bottom - 0.27, x_label, ha="center", va="top", size=11)
        if y_label is not None:
            for share, text in _ticks(panel.y):
                y = bottom + side * share
                self._rules.append([(left, y), (left - _TICK, y)])
                self.write(left - 2 * _TICK, y, text, ha="right", va="center", size=8)
            upright = {"ha": "right", "va": "center", "rotation": 90}
            self.write(left - 0.65, bottom + side / 2, y_label, size=11, **upright)

    def finished(self) -> Figure:
        rules = LineCollection(self._rules, colors="black", linewidths=0.7, zorder=3)
        self._axes.add_collection(rules, autolim=False)
        return self.figure


def _ticks(span: Span) -> list[tuple[float, str]]:
    """Round values clear of the corners, as many as fit: each one's share of the side, and text."""
    low, high = span
    inset = 0.1 * (high - low)
    values = MaxNLocator(4, steps=[1, 2, 4, 5, 10]).tick_values(low + inset, high - inset)
    step, largest = values[1] - values[0], np.abs(values).max()
    last, first = (int(np.floor(np.log10(1.001 * x))) for x in (step, largest))
    form = f"z.{max(-last, 0)}f" if -4 <= first < 6 else f"z.{first - last}e"
    ticks = [
        ((value - low) / (high - low), format(value, form).replace("-", "−"))
        for value in values
        if low + inset <= value <= high - inset
    ]
    longest = max((len(text) for _, text in ticks), default=1)
    return ticks[:: int(np.ceil(longest / _LETTERS * (high - low) / step))]
