"""The shapes of an additive model: curves, the effects of levels, and maps of pairs."""

from math import ceil
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skrw._runtime import Floats
from skrw.plot._canvas import BLUE, DISTINCT, GREY, require_matplotlib, tune_ticks
from skrw.plot._fit import short_name

# By default this many shapes are drawn, which fill three rows.
N_SHAPES = 9
# A figure has at most this many panels in a row.
N_COLUMNS = 3
# The width and the height of a panel, in inches.
PANEL_SIZE = (3.7, 2.7)
# A band or an interval reaches this many standard deviations, and so holds 95%.
REACH = 1.96
# A factor shows this many of its levels, those whose effects are clearest.
MAX_LEVELS = 12
# The outermost piece of a curve holds about 1% of the rows. It is left out if it is this many times
# as long as all the others together, as it is beside a wild value.
MAX_TAIL = 1.0
# A positive column gets a log scale if it reaches this many times its median.
SKEWED = 10.0
# The names of the linear predictor, by the link.
SCALES = {"identity": "y", "log": "log(mean of y)", "logit": "the log odds"}


class ShapeDisplay:
    """The leading shapes of an additive model, each in a panel of its own.

    A number is a curve with a 95% band. The rug below it marks its knots, which are quantiles of
    the training rows. A factor has a point and an interval for each level. A pair is a map. With
    three or more classes there is a curve for each, and a map shows the class that the pair moves
    most. Make one with `from_estimator`.

    Parameters
    ----------
    shapes : dict
        The :class:`skrw.Shape` of each panel, by its name.
    link : str, default="identity"
        The scale of the effects.
    classes : array-like, default=None
        The labels, if y held classes.

    Attributes
    ----------
    features_ : list
        The name of each panel's shape.
    axes_ : ndarray of matplotlib Axes
        One for each of those.
    figure_ : matplotlib Figure
        Where they were drawn.

    See Also
    --------
    skrw.GraphletAdditiveRegressor : Defines `shapes_`.
    ImportanceDisplay : Draws how much each column adds.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skrw import GraphletAdditiveRegressor
    >>> from skrw.plot import ShapeDisplay
    >>> model = GraphletAdditiveRegressor().fit(*load_diabetes(return_X_y=True, as_frame=True))
    >>> ShapeDisplay.from_estimator(model, ["bmi", "s5"]).features_
    ['bmi', 's5']
    """

    def __init__(
        self, shapes: dict[Any, Any], *, link: str = "identity", classes: Any = None
    ) -> None:
        self.shapes, self.link, self.classes = shapes, link, classes

    @classmethod
    def from_estimator(cls, estimator: Any, features: Any = None, *, ax: Any = None) -> Self:
        """Draw a fitted additive estimator, or its `model_`.

        Parameters
        ----------
        estimator : GraphletAdditiveRegressor, GraphletAdditiveClassifier or AdditiveModel
            What to draw.
        features : list, default=None
            Keys of `shapes_`. By default, the nine shapes whose effects vary most.
        ax : matplotlib Axes, or one for each shape, default=None
            By default, those of a new figure.
        """
        if hasattr(estimator, "fit"):
            check_is_fitted(estimator)
        if not hasattr(model := getattr(estimator, "model_", estimator), "shapes_"):
            raise ValueError(
                "ShapeDisplay needs a GraphletAdditiveRegressor, a GraphletAdditiveClassifier or "
                f"their model_; got {type(estimator).__name__}."
            )
        shapes = model.shapes_
        if features is None:
            features = sorted(shapes, key=lambda name: -shapes[name].size)[:N_SHAPES]
        elif isinstance(features, str) or (isinstance(features, tuple) and features in shapes):
            features = [features]
        names = [_known_name(name, shapes) for name in features]
        if not names:
            raise ValueError("There is no shape to draw.")
        return cls({n: shapes[n] for n in names}, link=model.link_, classes=model.classes_).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the figure, on a new one or on these axes, one for each shape."""
        require_matplotlib()
        self.features_ = list(self.shapes)
        self.axes_ = _new_axes(len(self.shapes)) if ax is None else np.ravel(ax)[: len(self.shapes)]
        if len(self.axes_) < len(self.shapes):
            raise ValueError(f"ax must hold an Axes for each of the {len(self.shapes)} shapes.")
        self.figure_ = self.axes_[0].figure.figure
        for panel, (name, shape) in zip(self.axes_, self.shapes.items(), strict=True):
            panel.tick_params(labelsize="small")
            if isinstance(name, tuple):
                self._draw_pair(panel, name, shape)
                continue
            draw = self._draw_levels if shape.grid.dtype == object else self._draw_curve
            draw(panel, shape, name.endswith(":weekday"))
            panel.set_title(short_name(name), size="medium")
            panel.spines[["top", "right"]].set_visible(False)
        if ax is None:
            self._explain()
        return self

    def _series(self, shape: Any) -> Any:
        """For each class or for y: its colour, its effects, their reaches, and that of a gap."""
        effects, stds = (
            np.reshape(each, (len(shape.grid), -1)) for each in (shape.effect, shape.std)
        )
        colours = _colours(effects.shape[1])
        return zip(colours, effects.T, REACH * stds.T, np.ravel(shape.if_missing), strict=True)

    def _draw_curve(self, ax: Any, shape: Any, _: bool) -> None:
        shown = _without_long_tails(shape.grid)
        grid, is_flag = shape.grid[shown], len(shape.grid) <= 2
        ax.axhline(0, color=GREY, linewidth=0.6)
        for colour, effect, reach, gap in self._series(shape):
            effect, reach = effect[shown], reach[shown]
            ax.fill_between(grid, effect - reach, effect + reach, color=colour, alpha=0.2, lw=0)
            ax.plot(grid, effect, color=colour, marker="o" if is_flag else None)
            if abs(gap) > reach.mean() / 10:
                ax.plot(
                    1.04, gap, "D", color=colour, transform=ax.get_yaxis_transform(), clip_on=False
                )
                ax.update_datalim([(0, gap)], updatex=False)
                ax.set_xlabel("\N{BLACK DIAMOND} if missing", size="small", loc="right", labelpad=0)
        ax.plot(grid, np.zeros(len(grid)), "|", color="black", transform=ax.get_xaxis_transform())
        _tidy_ticks(ax.xaxis, grid)

    def _draw_levels(self, ax: Any, shape: Any, is_ordered: bool) -> None:
        series = list(self._series(shape))
        effects, reaches = (np.array([each[k] for each in series]) for k in (1, 2))
        clearness = np.max(np.abs(effects) / (reaches + np.finfo(float).tiny), axis=0)
        shown = np.sort(np.argsort(-clearness, kind="stable")[:MAX_LEVELS])
        shown = shown if is_ordered else shown[np.argsort(-effects[0, shown], kind="stable")]
        labels = [short_name(str(level)) for level in shape.grid[shown]]
        rows, has_gaps = (
            np.arange(len(shown)),
            np.abs(shape.if_missing).max() > 1e-6 * reaches.max(initial=0),
        )
        shifts = np.linspace(-0.4, 0.4, len(series) + 2)[1:-1]
        for shift, (colour, effect, reach, gap) in zip(shifts, series, strict=True):
            ax.errorbar(
                effect[shown], rows + shift, xerr=reach[shown], fmt="o", ms=3.5, color=colour
            )
            if has_gaps:
                ax.plot(gap, len(rows) + shift, "D", ms=4, color=colour)
        labels += ["(missing)"] * bool(has_gaps)
        ax.axvline(0, color=GREY, linewidth=0.6)
        ax.set_yticks(range(len(labels)), labels)
        ax.set_ylim(len(labels) - 0.5, -0.5)
        tune_ticks(ax.xaxis, nbins=4)
        if len(shown) < len(shape.grid):
            ax.set_xlabel(f"the clearest {len(shown)} of {len(shape.grid):,} levels", size="small")

    def _draw_pair(self, ax: Any, names: tuple[str, str], shape: Any) -> None:
        effect, title = shape.effect, "Pair"
        if effect.ndim == 3:
            k = int(np.argmax(effect.std(axis=(0, 1))))
            effect, title = effect[:, :, k], f"Pair, for {short_name(str(self.classes[k]))}"
        grids = shape.grid
        if grids[0].dtype == object and grids[1].dtype != object:  # Levels read best down the side.
            effect, grids, names = effect.T, grids[::-1], names[::-1]
        limit = np.abs(effect).max() or 1
        image = ax.imshow(
            effect.T, "RdBu_r", vmin=-limit, vmax=limit, origin="lower", aspect="auto"
        )
        ax.figure.colorbar(image, ax=ax).ax.tick_params(labelsize="small")
        for axis, grid, name in zip((ax.xaxis, ax.yaxis), grids, names, strict=True):
            step = 1 if grid.dtype == object else ceil((len(grid) - 1) / 3) or 1
            axis.set_ticks(range(0, len(grid), step), [_tick(value) for value in grid[::step]])
            axis.set_label_text(short_name(name), size="small")
        if grids[0].dtype.kind in "OM":
            for label in ax.get_xticklabels():
                label.set(rotation=40, ha="right", rotation_mode="anchor")
        ax.set_title(title, size="medium")

    def _explain(self) -> None:
        from matplotlib.lines import Line2D

        title, classes = f"What each column adds to {SCALES[self.link]}", self.classes
        if classes is not None and len(classes) == 2:
            title += f" of {short_name(str(classes[1]))}"
        elif classes is not None:
            title = "What each column adds to the score of each class"
            handles = [Line2D([], [], color=colour) for colour in _colours(len(classes))]
            labels = [short_name(str(label)) for label in classes]
            self.figure_.legend(handles, labels, loc="outside lower center", ncols=6, frameon=False)
        self.figure_.suptitle(title, size="medium")


def _known_name(name: Any, shapes: dict[Any, Any]) -> Any:
    """A pair may be named in either order."""
    for key in [tuple(name), tuple(name)[::-1]] if isinstance(name, tuple | list) else [name]:
        if key in shapes:
            return key
    raise ValueError(f"features names {name!r}, but the shapes are {list(shapes)[: N_SHAPES * 3]}.")


def _new_axes(count: int) -> Any:
    from matplotlib import pyplot

    width, height = min(count, N_COLUMNS), ceil(count / N_COLUMNS)
    size = PANEL_SIZE[0] * width, PANEL_SIZE[1] * height + 0.3
    figure = pyplot.figure(figsize=size, layout="constrained")
    # Each panel has margins of its own, so that one with long names does not squeeze the others.
    panels = figure.subfigures(height, width, squeeze=False).ravel()
    return np.array([panel.add_subplot() for panel in panels[:count]])


def _colours(count: int) -> list[Any]:
    from matplotlib import colormaps

    if count <= len(DISTINCT):
        return list(DISTINCT[:count]) if count > 1 else [BLUE]
    return list(colormaps["turbo"](np.linspace(0, 1, count)))


def _without_long_tails(grid: Floats) -> slice:
    if len(grid) < 6:
        return slice(None)
    most = MAX_TAIL * (grid[-2] - grid[1])
    return slice(int(grid[1] - grid[0] > most), len(grid) - int(grid[-1] - grid[-2] > most))


def _tidy_ticks(axis: Any, grid: Any) -> None:
    from matplotlib import dates

    if grid.dtype.kind == "M":
        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=6))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif len(grid) <= 2:
        axis.set_ticks(grid)
    elif grid[0] > 0 and grid[-1] > SKEWED * np.median(grid):
        axis.axes.set_xscale("log")
    else:
        tune_ticks(axis, nbins=5)


def _tick(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return str(value.astype("M8[D]"))
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"
    return short_name(str(value))
