"""Figures as files, as PNG data, and as a notebook shows them without pyplot."""

import io
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from star.io.atomic import atomic


def save_figure(figure: Figure, path: Path, dpi: int = 130) -> None:
    with atomic(path) as temporary:
        figure.savefig(temporary, dpi=dpi, bbox_inches="tight")


def showable(figure: Figure) -> Figure:
    figure._repr_png_ = partial(png, figure, 90)  # type: ignore[attr-defined]
    return figure


def png(figure: Figure, dpi: int) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi, bbox_inches="tight")
    return image.getvalue()
