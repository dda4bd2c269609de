"""A fitted additive model, and its shapes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skrw._families import BY_LINK
from skrw._input import ChosenColumns
from skrw._runtime import Floats
from skrw.additive._axis import GAP, N_EXTRA, Axis, looked_up

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


@dataclass(frozen=True, eq=False)
class Shape:
    """What one column, or one pair of columns, adds to the linear predictor.

    Between the points of its grid the shape of a number is a straight line, and beyond them it is
    constant. It averages 0 over the training rows. With three or more classes, `effect`, `std` and
    `if_missing` have a last axis of classes.

    Attributes
    ----------
    grid : ndarray, or a tuple of two for a pair
        Values in the column's own units, or levels. Dates are by the local clock, and durations in
        days. The cycles of a date have hours, the names of weekdays, and days since New Year.
    effect, std : ndarray
        The effect at each point on the scale of the link, and its posterior standard deviation. A
        pair has a row for each point of its first grid.
    if_missing : float or ndarray
        The effect of a missing value. A new level adds 0. For a pair, this is the effect of any
        level that its grid does not list too.
    size : float
        The standard deviation of the effect over the training rows.

    See Also
    --------
    skrw.plot.ShapeDisplay : Draws shapes.
    """

    grid: Any
    effect: Floats
    std: Floats
    if_missing: Any
    size: float


class AdditiveModel:
    """The sum of some shapes, under a link. It is the `model_` of an additive estimator.

    It predicts by itself from a frame that has only the kept columns, which it matches by name, and
    it holds no training rows. An array must have all the training columns, or just the kept ones in
    their original order.

    Attributes
    ----------
    shapes_ : dict
        The :class:`Shape` of each column by its name, the best first, and then that of each pair by
        a tuple of two names. The cycles of a date have the names "<name>:hour", "<name>:weekday"
        and "<name>:year".
    intercept_ : float or ndarray of shape (n_classes,)
        The linear predictor of a row whose shapes are all 0.
    link_ : {"identity", "log", "logit"}
        For numbers, the logit is that of the mean's place between the least and the largest y.
    feature_names_in_ : ndarray of str
        The names of the kept columns.
    classes_ : ndarray or None
        The labels, if y held classes.

    See Also
    --------
    GraphletAdditiveRegressor, GraphletAdditiveClassifier : Fit it.
    """

    intercept_: Any
    link_: str
    classes_: Any
    feature_names_in_: Any
    _columns: tuple[Any, ...]  # the state of a `ChosenColumns`
    # For each shape: the fields of its axes, its flattened effects and deviations, and its size.
    _tables: list[tuple[list[tuple[Any, ...]], Floats, Floats, float]]
    _bounds: tuple[float, float]  # what a mean of 0 and of 1 under the link stands for
    _ceiling = np.inf

    @property
    def shapes_(self) -> dict[Any, Shape]:
        """The shapes by their names."""
        columns, shapes = ChosenColumns.from_state(self._columns), {}
        for axes, effect, std, size in self._parts():
            names = tuple(columns.name(a.column) + f":{a.cycle}" * bool(a.cycle) for a in axes)
            grids = tuple(_grid(axis, columns) for axis in axes)
            sizes = [axis.size for axis in axes] + list(np.shape(self.intercept_))
            effect, std = effect.reshape(sizes).copy(), std.reshape(sizes).copy()
            listed, gap = (slice(-N_EXTRA),) * len(axes), (GAP,) * len(axes)
            name, grid = (names, grids) if len(axes) > 1 else (names[0], grids[0])
            shapes[name] = Shape(grid, effect[listed], std[listed], effect[gap], size)
        return shapes

    def contributions(self, X: Any) -> Floats:
        """What each shape adds to each row, with a column for each in the order of `shapes_`.

        With three or more classes there is a last axis of classes.
        """
        parts = np.stack(list(self._contributions(X)), axis=1)[:, 1:]
        return parts if np.ndim(self.intercept_) else parts[:, :, 0]

    def decision_function(self, X: Any) -> Floats:
        """The linear predictor, which is the sum of `intercept_` and the contributions."""
        total: Any = sum(self._contributions(X))
        return self.intercept_ + (total if np.ndim(self.intercept_) else total[:, 0])

    def predict(self, X: Any) -> Any:
        """The mean of y, or the likeliest class.

        Under the log link no mean exceeds the largest y of `fit`, since the shapes of a row that is
        extreme in several ways would multiply.
        """
        if self.classes_ is not None:
            return self.classes_[self.predict_proba(X).argmax(axis=1)]
        low, high = self._bounds
        means = BY_LINK[self.link_].mean(self.decision_function(X))
        return np.minimum(low + (high - low) * means, self._ceiling)

    def predict_proba(self, X: Any) -> Floats:
        """The probability of each class, in the order of `classes_`."""
        if self.classes_ is None:
            raise ValueError("This model was fitted to numbers, so it has no classes. Use predict.")
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return special.expit(np.column_stack([-scores, scores]))
        return special.softmax(scores, axis=1)

    def __repr__(self) -> str:
        return f"<AdditiveModel of {len(self._tables)} shapes, with the {self.link_} link>"

    def _parts(self) -> Iterator[tuple[list[Axis], Floats, Floats, float]]:
        for axes, effect, std, size in self._tables:
            yield [Axis(*fields) for fields in axes], effect, std, size

    def _contributions(self, X: Any) -> Iterator[Floats]:
        """Zeros, which give the shape if there is nothing else, and then each shape's part."""
        values = ChosenColumns.from_state(self._columns).read(X)
        yield np.zeros((len(values), np.size(self.intercept_)))
        for axes, effect, *_ in self._parts():
            yield looked_up(effect, axes, [axis.places(values) for axis in axes])


def _grid(axis: Axis, columns: ChosenColumns) -> Any:
    if axis.cycle:
        return np.array(WEEKDAYS, dtype=object) if axis.is_factor else axis.knots.copy()
    if axis.is_factor:
        return np.array(columns.levels(axis.column), dtype=object)[axis.knots.astype(np.intp)]
    if columns.is_date(axis.column):
        return np.round(axis.knots * 86_400e3).astype(np.int64).astype("M8[ms]")
    return axis.knots.copy()
