from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from skrw import change_points
from skrw.plot import ChangePointDisplay, LocusDisplay

NAMES = list("abcde_")


def result(coef=(0, 1, 0, 0, 0, -1), sets=([0, 1], [5]), **more):
    return SimpleNamespace(
        coef=np.array(coef),
        inclusion_probabilities=np.array([0.3, 0.7, 0, 0.1, 0, 1]),
        credible_sets=[np.array(members) for members in sets],
        ranking=np.array([3, 2, 5, 4, 6, 1]),
        graph=None,
        **more,
    )


def legend(ax):
    return [text.get_text().strip() for text in ax.get_legend().get_texts()]


def test_sets_and_suspects_stand_at_their_positions(ax):
    positions = pd.Series([60, 50, 40, 30, 20, 10], NAMES[::-1])
    fit = result(suspects=[3])
    display = LocusDisplay.from_result(fit, ax=ax, positions=positions, feature_names=NAMES)
    assert [s.get_offsets().tolist() for s in display.sets_] == [[[10, 0.3], [20, 0.7]], [[60, 1]]]
    assert len({tuple(s.get_facecolor()[0]) for s in display.sets_}) == 2
    assert display.suspects_.get_offsets().tolist() == [[40, 0.1]]
    assert legend(ax) == ["b (set of 2)", "_ (set of 1)", "suspect"]


def test_chromosomes_stand_side_by_side(ax):
    places = {"positions": [5, 9, 1, 4, 2, 3], "chromosomes": [2, 2, 10, 10, "X", "X"]}
    display = LocusDisplay.from_result(result(), ax=ax, max_named=np.uint8(1), **places)
    assert np.diff(display.x_)[::2] == pytest.approx([4, 3, 1])
    assert (np.diff(display.x_) > 0).all()
    assert [label.get_text() for label in ax.get_xticklabels()] == ["2", "10", "X"]
    assert legend(ax) == ["x5 (set of 1)", "and 1 more sets"]


def test_an_empty_selection_says_so(ax):
    LocusDisplay.from_result(result([0] * 6, []), ax=ax)
    assert [text.get_text() for text in ax.texts] == ["No feature was selected"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"positions": [1, 2]}, "each of the 6 features"),
        ({"positions": [np.nan] * 6}, "positions contains NaN"),
        ({"chromosomes": [1]}, "chromosomes must have"),
    ],
)
def test_places_that_do_not_fit_are_refused(options, message, ax):
    with pytest.raises(ValueError, match=message):
        LocusDisplay.from_result(result(), ax=ax, **options)


def test_the_series_its_fit_and_the_probabilities_are_drawn(ax):
    x, days = [1, 1, np.nan, 4, 4], pd.date_range("2020", periods=5)
    display = ChangePointDisplay.from_series(x, ax=ax, positions=days)
    np.testing.assert_equal(ax.lines[0].get_ydata(), x)
    assert list(display.line_.get_xdata()) == list(days[[0, 3, 4]])
    (spike,) = display.probability_ax_.collections[0].get_segments()
    assert spike.tolist() == [[ax.convert_xunits(days[3]), height] for height in (0, 1)]


def test_a_series_of_another_length_is_refused():
    with pytest.raises(ValueError, match="each of 2 points"):
        ChangePointDisplay.from_result(change_points([1, 1]), [1, 1, 1])
