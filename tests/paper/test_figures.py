from functools import partial

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from star.errors import ConfigError
from star.paper import figures


def test_every_figure_is_labelled_and_fits_its_page(supernovae, fiducial, monkeypatch):
    monkeypatch.setattr(figures, "figure_11", partial(figures.figure_11, size=2))
    drawn = dict(figures.figures(supernovae, fiducial))
    assert list(drawn) == [3, 4, 7, 8, 10, 11]
    for number, figure in drawn.items():
        FigureCanvasAgg(figure).draw()
        for axes in figure.axes:
            if axes.get_label() != "<colorbar>":
                assert any(a.get_xlabel() for a in axes.get_shared_x_axes().get_siblings(axes))
            assert any(a.get_ylabel() for a in axes.get_shared_y_axes().get_siblings(axes))
        for corner in figure.get_tightbbox().corners():
            assert figure.bbox_inches.padded(0.01).contains(*corner), number


def test_another_simulator_is_refused(toy, fiducial):
    with pytest.raises(ConfigError, match="needs Supernovae"):
        next(figures.figures(toy, fiducial))
