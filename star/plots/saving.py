"""Figures as files.

Figures that a notebook shows, whether or not pyplot has been imported.
"""

import io
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from star.io.atomic import atomic


def save_figure(figure: Figure, path: Path, dpi: int = 130) -> None:
    with atomic(path) as temporary:
        figure.savefig(temporary, dpi=dpi, bbox_inches="tight")


def showable(figure: Figure) -> Figure:
    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]
    return figure


def _png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=90, bbox_inches="tight")
    return image.getvalue()
