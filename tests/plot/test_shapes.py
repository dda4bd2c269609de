"""`ShapeDisplay` draws the numbers of the shapes."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from skrw import GraphletAdditiveClassifier, GraphletAdditiveRegressor, GraphletScreeningSelector
from skrw.plot import ShapeDisplay

RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "cost in $ or $": np.where(RNG.random(900) < 0.1, np.nan, RNG.uniform(size=900)),
        "shop": [f"shop {k}" for k in RNG.integers(20, size=900)],
        "day": np.datetime64("2020-01-01") + RNG.integers(900, size=900),
        "flag": RNG.random(900) < 0.5,
    }
)
COST, SHOP = X["cost in $ or $"].fillna(2), X["shop"].str[5:].astype(int)
Y = 3 * COST * (1 + X["flag"]) + SHOP / 9 + (X["day"].dt.day_of_week > 4) + RNG.normal(0, 0.3, 900)


def test_curves_levels_and_maps_show_their_effects():
    model = GraphletAdditiveRegressor().fit(X, Y)
    names = ["cost in $ or $", "day:weekday", "shop", ("flag", "cost in $ or $")]
    display = ShapeDisplay.from_estimator(model.model_, names)
    display.figure_.canvas.draw()
    curve, weekday, shop, pair = (model.shapes_[name] for name in display.features_)
    assert_allclose(display.axes_[0].lines[1].get_xydata(), np.c_[curve.grid, curve.effect])
    assert_allclose(display.axes_[1].lines[0].get_xdata(), weekday.effect)
    assert display.axes_[2].get_yticklabels()[0].get_text() == shop.grid[shop.effect.argmax()]
    assert_allclose(display.axes_[3].images[0].get_array(), pair.effect.T)


def test_several_classes_get_a_legend_and_given_axes_are_used():
    model = GraphletAdditiveClassifier().fit(X, pd.qcut(Y, 3, list("lmh")))
    figure = ShapeDisplay.from_estimator(model).figure_
    figure.canvas.draw()
    assert [text.get_text() for text in figure.legends[0].texts] == list("hlm")
    ax = pyplot.subplots()[1]
    assert ShapeDisplay.from_estimator(model, "shop", ax=ax).axes_.tolist() == [ax]
    with pytest.raises(ValueError, match="features names 'price'"):
        ShapeDisplay.from_estimator(model, ["price"])


def test_a_selector_is_refused():
    with pytest.raises(ValueError, match="needs a GraphletAdditiveRegressor"):
        ShapeDisplay.from_estimator(GraphletScreeningSelector(missing="keep").fit(X, Y))
