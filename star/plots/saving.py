"""Figures as files."""

from pathlib import Path

from matplotlib.figure import Figure

from star.io.atomic import atomic


def save_figure(figure: Figure, path: Path, dpi: int = 130) -> None:
    with atomic(path) as temporary:
        figure.savefig(temporary, dpi=dpi, bbox_inches="tight")
