import numpy as np
import pytest
from scipy.stats import norm
from sklearn.feature_selection import SelectKBest

from skrw import HCThresholdLDA, HCThresholdSelector
from skrw.datasets import make_rare_weak_classification
from skrw.plot import HigherCriticismDisplay


@pytest.fixture(scope="module")
def data():
    X, y, _ = make_rare_weak_classification(60, 600, n_signals=15, random_state=0)
    X[:, :200] = 1
    return X, y


def test_the_curve_is_the_papers_objective(ax):
    z = np.array([0.5] * 17 + [3, -4, 2])
    share = np.arange(1, 5) / 20
    expected = np.sqrt(20) * (share - 2 * norm.sf([4, 3, 2, 0.5])) / np.sqrt(share * (1 - share))
    (line,) = HigherCriticismDisplay.from_scores(z, 0.2, ax=ax).lines_
    assert line.get_ydata() == pytest.approx(expected)
    assert line.get_label() == "|z| ≥ 3.00 keeps 2"


def test_a_selectors_threshold_is_at_the_peak_despite_constant_columns(data, ax):
    selector = HCThresholdSelector().fit(*data)
    display = HigherCriticismDisplay.from_estimator(selector, ax=ax)
    kept, heights = display.lines_[0].get_data()
    assert len(kept) == 40
    assert kept[heights.argmax()] == display.markers_[0].get_xdata()[0] == selector.support_.sum()


def test_each_class_gets_a_curve(data, ax):
    model = HCThresholdLDA(precision="diagonal").fit(data[0], np.resize(list("abc"), 60))
    lines = HigherCriticismDisplay.from_estimator(model, ax=ax).lines_
    assert [line.get_label()[:7] for line in lines] == ["Class a", "Class b", "Class c"]


def test_an_estimator_without_a_threshold_is_refused(data):
    with pytest.raises(ValueError, match="SelectKBest has no scores_ and threshold_"):
        HigherCriticismDisplay.from_estimator(SelectKBest().fit(data[0][:, 200:], data[1]))
