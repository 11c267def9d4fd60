"""A figure from `sdtr.plot` does what any Matplotlib figure does."""

import io
import pickle

import pytest
from matplotlib import pyplot
from matplotlib.backend_bases import FigureManagerBase

import sdtr


@pytest.fixture
def figure():
    return sdtr.plot(sdtr.simulate(sdtr.Model(), 20, 32, progress=False))


def pixels(figure):
    figure.savefig(picture := io.BytesIO(), format="raw", dpi=30)
    return picture.getvalue()


def test_a_figure_is_given_to_pyplot_when_it_is_shown(figure, monkeypatch):
    pyplot.switch_backend("agg")
    shown, before = [], pyplot.get_fignums()
    monkeypatch.setattr(FigureManagerBase, "show", lambda self: shown.append(self.canvas.figure))
    assert figure.canvas.manager is None
    figure.show()
    figure.show()
    assert shown == [figure, figure]
    assert pyplot.gcf() is figure
    pyplot.close(figure)
    assert pyplot.get_fignums() == before


def test_a_pickled_figure_draws_the_same(figure):
    again = pickle.loads(pickle.dumps(figure))
    assert pixels(again) == pixels(figure)
