"""From a fitted selector and its problem to an additive model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.stats import rankdata

from skrw._families import BY_LINK, Family, Multinomial, family_of
from skrw._input import ChosenColumns, Problem
from skrw._runtime import Floats, Indices
from skrw.additive._axis import OTHER, Axis, entry_totals, looked_up
from skrw.additive._blocks import Block
from skrw.additive._model import AdditiveModel
from skrw.additive._smoothing import Data, Fit, smooth
from skrw.additive._structure import Kept, main_blocks, pair_blocks
from skrw.stats._dependence import Dependence

# The linear predictor of a class without weight. Its probability is 0 for all purposes, and every
# score stays finite.
IMPOSSIBLE = -700.0
# The variance of the noise is followed along the prediction with a knot for so many rows.
ROWS_PER_VARIANCE = 200
# It has at most this many inner knots.
MAX_VARIANCES = 8
# At each it is shrunk to the average, as if by this many rows.
PSEUDO_ROWS = 20.0


def fit_additive(selector: Any, problem: Problem, classes: Any, max_pairs: Any) -> AdditiveModel:
    """`classes` are all those of y, of which the problem has the ones with a weight."""
    order = np.argsort(selector.ranking_)
    order = order[selector.support_[order]]
    columns = selector._chosen_columns(order)
    kept = _kept(selector, problem, order, columns)
    family, y, bounds = _likelihood(problem, selector.link_, classes)
    weights = problem.weights / np.mean(problem.weights**2)  # They add up to Kish's sample size.
    learned = selector.group_share_, selector.serial_correlation_
    dependence = Dependence(problem.rows, *(float(np.mean(each)) for each in learned))
    data = Data(family, y, weights, classes is None, dependence)

    blocks = main_blocks(kept, data)
    fit = smooth(blocks, data)
    blocks += pair_blocks(kept, data, blocks, fit, _found_pairs(selector, order), max_pairs)
    if family.is_least_squares:
        data = data._replace(weights=weights / _relative_variances(fit, weights))
    fit = smooth(blocks, data, fit)

    model = AdditiveModel()
    model.link_, model.classes_, model._columns = family.link, classes, columns.state
    model.feature_names_in_ = np.array([columns.name(k) for k in np.argsort(order)], dtype=object)
    # `to_output` turns the fit's linear predictors into the model's, in the units of y.
    to_output: Floats = np.eye(1)
    shift, model._bounds = 0.0, bounds if family.noise else (0.0, 1.0)
    if y.shape[1] > 1:
        to_output = 1.0 * (problem.target.classes[:, None] == classes)
    elif family.is_least_squares:
        shift, to_output = bounds[0], to_output * (bounds[1] - bounds[0])
    elif not family.noise:
        shift, model._ceiling = np.log(bounds[1]), float(problem.target.values.max())
    model._tables = list(_tables(blocks, fit, kept, weights, to_output))
    intercept = np.where(to_output.any(axis=0), shift + fit.coef[0] @ to_output, IMPOSSIBLE)
    model.intercept_ = intercept if len(intercept) > 1 else float(intercept[0])
    return model


def _tables(
    blocks: list[Block], fit: Fit, kept: Kept, weights: Floats, to_output: Floats
) -> Iterator[tuple[Any, ...]]:
    """For each block, what an `AdditiveModel` stores of its shape."""
    scores = fit.parabola.scores.copy()
    coefs = np.split(fit.coef, np.cumsum([1, *(block.width for block in blocks)]))[1:-1]
    for block, coef, covariances in zip(blocks, coefs, fit.covariances, strict=True):
        axes, basis = block.axes, block.basis
        effect: Floats = basis @ coef
        std = np.sqrt(np.sum((basis @ covariances) * basis, axis=2).T.clip(0))
        squares = np.mean(looked_up(effect, axes, block.places) ** 2, axis=1)
        size = float(to_output.max() * np.sqrt(np.average(squares, weights=weights)))
        if len(axes) == 1 and kept.is_factor[axes[0].column]:
            axes, effect, std = _with_rare_levels(block, effect, std, kept, fit, weights, scores)
        yield [tuple(axis) for axis in axes], effect @ to_output, std @ to_output, size


def _kept(selector: Any, problem: Problem, order: Indices, columns: ChosenColumns) -> Kept:
    values = np.asfortranarray(problem.values(order))
    for k, j in enumerate(order):
        if problem.is_date[j]:
            values[:, k] = problem.days(j)
        elif problem.is_factor[j] and not problem.is_string[j]:
            values[:, k] = columns.codes(values[:, k], k)
        else:
            values[:, k] /= columns.reader.units.get(j, 1)
    is_sure = np.isin(order, np.r_[selector.signals_["feature"], problem.fixed])
    bent = selector.signals_["feature"][selector.signals_["term"] != "line"]
    is_bent = np.isin(order, np.r_[bent, problem.fixed])
    kinds = problem.is_factor[order], problem.is_date[order]
    return Kept(values, *kinds, is_sure, is_bent, not problem.is_tall)


def _likelihood(
    problem: Problem, link: str, classes: Any
) -> tuple[Family, Floats, tuple[float, float]]:
    """The family, its y at a standard size, and the values of y that its 0 and 1 stand for."""
    target, weights = problem.target, problem.weights
    if classes is not None:
        if len(classes) == 2:
            return family_of(target), target.matrix, (0.0, 1.0)
        return (
            Multinomial(),
            1.0 * (target.values[:, None] == np.arange(len(target.classes))),
            (0.0, 1.0),
        )
    family, y = BY_LINK[link], target.matrix
    if family.is_least_squares:
        centred = target.responses / np.abs(target.responses).max()
        low = float(y.mean())
        unit = np.abs(target.responses).max() * np.sqrt(
            np.average(centred[:, 0] ** 2, weights=weights)
        )
    else:
        low = float(y.min()) if family.noise else 0.0
        unit = np.ptp(y) if family.noise else np.average(y[:, 0], weights=weights)
    return family, (y - low) / unit, (low, float(low + unit))


def _relative_variances(fit: Fit, weights: Floats) -> Floats:
    """How the noise of each row compares, by the rows that have about the same prediction.

    Where it is wide, the shapes would otherwise follow single wild values.
    """
    at = fit.parabola
    ranks = rankdata(np.round(at.means[:, 0], 9)) / len(weights)
    centres = np.linspace(0, 1, 2 + min(len(weights) // ROWS_PER_VARIANCE, MAX_VARIANCES))
    hats = (1 - np.abs(ranks - centres[:, None]) * (len(centres) - 1)).clip(0)
    squares = at.scores[:, 0] ** 2 / (np.average(at.scores[:, 0] ** 2, weights=weights) or 1)
    local = (hats @ (weights * squares) + PSEUDO_ROWS) / (hats @ weights + PSEUDO_ROWS)
    variances = local @ hats
    return variances * np.average(1 / variances, weights=weights)


def _found_pairs(selector: Any, order: Indices) -> list[tuple[int, int]]:
    """The selector's pairs of kept columns, by their places in the ranking."""
    place = {j: k for k, j in enumerate(order.tolist())}
    pairs = zip(
        selector.signals_["feature"].tolist(), selector.signals_["partner"].tolist(), strict=True
    )
    places = [(place[j], place[k]) for j, k in pairs if j in place and k in place]
    return sorted({(min(pair), max(pair)) for pair in places})


def _with_rare_levels(
    block: Block, effect: Floats, std: Floats, kept: Kept, fit: Fit, weights: Floats, scores: Floats
) -> tuple[tuple[Axis], Floats, Floats]:
    """A factor's tables with the levels that had no room in the fit, from their residuals.

    What they explain is taken off the rows' `scores`, so that no other factor counts it again.
    """
    (axis,), at = block.axes, fit.parabola
    codes = np.unique(kept.values[:, axis.column])
    whole = axis._replace(knots=codes[~np.isnan(codes)])
    listed = axis._replace(column=0).places(np.r_[whole.knots, np.nan, -1][:, None]).astype(np.intp)
    places = whole.places(kept.values)
    shares = entry_totals([whole], [places], weights)
    is_rare = (shares > 0) & (listed == axis.size + OTHER)
    effect, std = effect[listed], std[listed]
    effect[OTHER] = std[OTHER] = 0  # A new level is average.
    if is_rare.sum() > 1:
        sums, totals = (
            np.transpose(
                [entry_totals([whole], [places], at.row_weights * v)[is_rare] for v in each.T]
            )
            for each in (scores, at.working_weights)
        )
        variances = 1 / (
            totals / fit.noise + 1 / np.mean(effect[~is_rare] ** 2 + std[~is_rare] ** 2)
        )
        added = np.zeros_like(effect)
        added[is_rare] = variances * sums / fit.noise
        added[is_rare] -= np.average(added[is_rare], axis=0, weights=shares[is_rare])
        effect += added
        scores -= at.working_weights * looked_up(added, [whole], [places])
        std[is_rare] = np.sqrt(variances)
    return (whole,), effect, std
