"""Protection against noise that is not normal.

There are two dangers. An outlier inflates the noise, or is fitted by a skewed column, so
`huber_response` cuts outliers back (`test_one_wild_value_of_y_costs_nothing`). And where skewed
noise meets a rare column, a large score is far likelier than the normal law says, so
`overstatement` takes the difference off that column's log odds
(`test_rare_columns_and_a_skewed_target_give_almost_no_false_selection`).
"""

from typing import Any

import numpy as np
from scipy import special

from skrw._design import DataDesign, spans
from skrw._runtime import Floats, Indices

# A residual this many standard deviations out is an outlier. Normal noise gives about one in two
# million, so without outliers y nearly always stays as it is.
OUTLIER = 5.0
# Once there is an outlier, all residuals are cut back to this many standard deviations. That moves
# only three in a thousand normal ones.
CLIP = 3.0
# That standard deviation is read off this quantile, which a tenth of outliers cannot move far.
SCALE_QUANTILE = 0.9
# Huber's regression takes this many steps. It only has to tell outliers from the rest, and need not
# converge.
HUBER_STEPS = 10
# Clipping is undone along at most this many columns, which bounds the time.
MAX_WIDENING = 10
# Residuals count as normal while their skewness and kurtosis are within this many standard errors
# of a normal sample's. That is the usual convention.
NORMAL = 3.0
# Chernoff's bound is minimised over these tilts, as fractions of the one that is best for normal
# noise. Heavier tails need smaller ones.
TILTS = np.geomspace(1, 0.1, 6)
# The residuals' cumulant generating function is tabulated at these points. They are densest near
# zero, where most entries of a column fall.
ARGUMENTS = np.sinh(np.linspace(-5, 5, 101)) / 2
# A column is summarised by a histogram of its entries on these nodes, as fractions of the largest
# possible entry. They too are densest near zero.
NODES = np.linspace(-1, 1, 65) * np.abs(np.linspace(-1, 1, 65))
# This many entries (2 MB) are handled at a time, since that makes several arrays of this size.
BATCH_ENTRIES = 2**18


def huber_response(
    design: DataDesign, features: Indices, y: Floats, variances: Floats | None, least: float
) -> Floats:
    """Return the fit of Huber's regression plus its clipped residual, or y if it has no outlier.

    The regression is on `features` and the nuisance directions. `variances` are the relative
    variances of the rows' noise. A residual of up to `least` is never an outlier.

    Clipping skewed noise moves its mean, and more so where it is wide. So along the columns that
    widen the noise, what was cut off is put back.
    """
    columns = design.columns(features)
    nuisance = design.nuisance
    spreads = _spreads(variances)
    inverse = np.linalg.inv(columns.T @ columns + 1e-12 * np.eye(columns.shape[1]))
    working = y
    for step in range(HUBER_STEPS):
        fitted = columns @ (inverse @ (working @ columns)) + nuisance @ (working @ nuisance)
        distance = np.abs(y - fitted) / spreads
        scale = np.quantile(distance, SCALE_QUANTILE) / special.ndtri((1 + SCALE_QUANTILE) / 2)
        if step == 0 and distance.max() <= max(OUTLIER * scale, least):
            return y
        working = fitted + np.clip(y - fitted, -CLIP * scale * spreads, CLIP * scale * spreads)
    # One wild value is to move no score by more than about a standard deviation.
    most = np.sqrt(len(y)) * scale * spreads
    widening = _widening_columns(design, np.abs(working - fitted) / spreads)
    working += widening @ np.linalg.lstsq(widening, np.clip(y - working, -most, most), 1e-6)[0]
    return working - nuisance @ (working @ nuisance)


def _widening_columns(design: DataDesign, distances: Floats) -> Floats:
    """The columns that the size of the residuals clearly follows."""
    distances = distances - distances.mean()
    sizes = np.round(np.abs(design.correlate(distances)) / (distances.std() or 1), 6)
    largest = np.argsort(-sizes, kind="stable")[:MAX_WIDENING]
    return design.columns(largest[sizes[largest] > np.sqrt(2 * np.log(len(sizes))) + 1])


def overstatement(
    design: DataDesign,
    features: Indices,
    samples: list[Floats],
    least: float,
    variances: Floats | None,
    efficiency: float,
    shapes: dict[int, Floats],
) -> Floats:
    """For each feature, the log odds that the normal law wrongly adds to a decisive score.

    The noise is taken to be like the worst of the `samples` of it, with a standard deviation of at
    least `least`. `variances` and `efficiency` are those of weighted rows. `shapes` is a cache of
    the columns' histograms, to which new ones are added.
    """
    samples = [sample / _spreads(variances) for sample in samples]
    samples = [sample - sample.mean() for sample in samples]
    # Normal noise needs no correction, unless the weights give some columns larger scores.
    samples = [
        sample / max(sample.std(), least)
        for sample in samples
        if sample.any() and (variances is not None or not _is_normal(sample))
    ]
    if not samples:
        return np.zeros(len(features))
    # A score is Σ x_i · gain_i · noise_i, and a typical column's has the variance 1.
    gains = _spreads(variances) * np.sqrt(efficiency)
    largest = np.max(gains)
    new = np.array([j for j in features.tolist() if j not in shapes], int)
    for span in spans(len(new), BATCH_ENTRIES // design.n_samples):
        entries = design.columns(new[span]).T * (gains / largest)
        shapes.update(zip(new[span].tolist(), _shapes(entries) * largest**2, strict=True))
    known = np.array([shapes[j] for j in features.tolist()])
    # A decisive score lies one standard deviation beyond the largest that noise is likely to give.
    z = np.sqrt(2 * np.log(design.n_features)) + 1
    return np.max([_overstated(known, largest * NODES, sample, z) for sample in samples], axis=0)


def _spreads(variances: Floats | None) -> Any:
    return 1.0 if variances is None else np.sqrt(variances)


def _is_normal(residual: Floats) -> bool:
    """Whether the skewness and the kurtosis are those of a normal sample. Light tails pass."""
    n = len(residual)
    unit = residual / residual.std()
    skew = unit**2 @ unit / n
    kurtosis = unit**2 @ unit**2 / n
    return bool(abs(skew) < NORMAL * np.sqrt(6 / n) and kurtosis - 3 < NORMAL * np.sqrt(24 / n))


def _shapes(rows: Floats) -> Floats:
    """For each row, a histogram of its entries on NODES, weighted by their squares.

    An entry is shared between the two nearest nodes.
    """
    count, half = len(NODES), len(NODES) // 2
    place = (half + half * np.copysign(np.sqrt(np.abs(rows)), rows)).clip(0, count - 1.001)
    below = place.astype(np.intp)
    cells = (below + count * np.arange(len(rows))[:, None]).ravel()
    squares = rows * rows
    upper = squares * (place - below)  # the part that goes to the node above
    totals = np.bincount(cells, (squares - upper).ravel(), count * len(rows))
    totals[1:] += np.bincount(cells, upper.ravel(), count * len(rows))[:-1]
    return np.asarray(totals, float).reshape(-1, count)


def _overstated(shapes: Floats, entries: Floats, residual: Floats, z: float) -> Floats:
    """The log odds (z*² − z²) / 2, where the score z* is as rare as z is under the normal law.

    For example, a column with four ones scores 6 if they all fall on a class of one row in ten. The
    normal law calls that one chance in 10^9, but it is one in 10^4. By Chernoff's bound for
    resampled residuals, z* is the least (z²/2 + Σ K(t x_i)) / t over the tilts t, where K generates
    their cumulants and x is the column. `shapes` are the columns' histograms over `entries`.
    """
    squares = residual**2
    skew = np.mean(squares * residual)
    excess_kurtosis = abs(np.mean(squares**2) - 3 * squares.mean() ** 2)
    # These are Σ (z x_i)^k, for k = 2, 3 and 4.
    second, third, fourth = (z**2 * shapes @ (z * entries) ** power for power in range(3))
    # The first terms of Edgeworth's series tell how far a column's log tail probability is from
    # normal. The bound is cautious, so a column within 1 of normal pays nothing
    # (`test_only_rare_columns_pay_for_skewed_noise`).
    departure = (second * squares.mean() - z**2) / 2 + abs(skew * third) / 6
    is_far = departure + excess_kurtosis / 24 * fourth > 1

    ratios = np.interp(z * np.outer(entries, TILTS), ARGUMENTS, _cumulant_ratios(residual))
    is_upper_tail_heavier = skew * third[:, None] > 0
    sums = np.where(is_upper_tail_heavier, shapes @ ratios, shapes[:, ::-1] @ ratios)
    as_rare = z * np.min(1 / TILTS + TILTS * sums, axis=1) / 2
    return is_far * np.maximum(as_rare**2 - z**2, 0) / 2


def _cumulant_ratios(residual: Floats) -> Floats:
    """The residuals' cumulant generating function K(s) at ARGUMENTS, over the normal law's s²/2.

    That ratio varies slowly enough to interpolate.
    """
    largest_terms = ARGUMENTS * np.where(ARGUMENTS > 0, residual.max(), residual.min())
    generating = largest_terms.copy()
    for span in spans(len(ARGUMENTS), BATCH_ENTRIES // len(residual)):
        terms = np.exp(np.outer(ARGUMENTS[span], residual) - largest_terms[span, None])
        generating[span] += np.log(terms.mean(axis=1))
    return np.divide(generating, ARGUMENTS**2 / 2, np.ones(len(ARGUMENTS)), where=ARGUMENTS != 0)
