"""The basis and the prior of each shape.

A shape is a table with a normal prior. Its basis is chosen so that the coefficients are
independent. For a number that is the cosines over its knots: the k-th has a variance in proportion
to 1/k² under a random walk, and to 1/k⁴ under one of the second order. The knots are quantiles, so
neither skew nor a wild value matters. A factor is a random effect, and a pair is the product of two
coarse bases.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from skrw._input import CYCLES
from skrw._runtime import Floats
from skrw.additive._axis import GAP, N_EXTRA, OTHER, Axis, entry_totals

# The inner knots are evenly spaced in the normal scores of a law this much wider than the normal.
# They are then nearly even quantiles, but finer in the tails.
WIDENING = 1.8
# The outermost of them are this quantile, and 1 less it.
OUTER_QUANTILE = 0.01
# A day and a year have this many steps between their knots: hours, and half months.
CYCLE_STEPS = 24


class Side(NamedTuple):
    """An axis with the training rows' places on it, and a basis whose columns average 0 there."""

    axis: Axis
    places: Floats
    basis: Floats  # with a row for each entry
    spectra: dict[str, Floats]  # for each part, the relative variance of each coefficient


@dataclass(frozen=True)
class Block:
    """The same for a shape. Under each spectrum, the shape has a variance of 1 over the rows."""

    axes: tuple[Axis, ...]
    places: tuple[Floats, ...]
    basis: Floats
    spectra: dict[str, Floats]
    is_sure: bool  # whether its columns are signals or fixed
    known_size: float = np.nan  # the variance of each part, unless that is learned

    @classmethod
    def of(cls, sides: list[Side], weights: Floats, is_sure: bool) -> "Block":
        axes, places, bases, spectra = zip(*sides, strict=True)
        basis, parts = bases[0], spectra[0]
        if len(sides) == 2:
            basis = np.kron(*bases)
            parts = {"pair": np.kron(*(sum(each.values()) for each in spectra))}
        shares = entry_totals(axes, places, weights / weights.sum())
        basis = basis - shares @ basis
        variances = shares @ basis**2
        parts = {name: s / (s @ variances) for name, s in parts.items() if s @ variances > 1e-12}
        is_used = np.any([np.zeros(len(variances)), *parts.values()], axis=0)
        return cls(
            axes, places, basis[:, is_used], {k: s[is_used] for k, s in parts.items()}, is_sure
        )

    @property
    def width(self) -> int:
        return self.basis.shape[1]


def number_side(columns: Floats, column: int, weights: Floats, n_knots: int) -> Side:
    """A line and a curve. Two knots leave only the line."""
    values = columns[:, column][~np.isnan(columns[:, column])]
    knots = np.unique(values)
    if len(knots) > n_knots:
        knots = np.unique(np.quantile(values, _quantiles(n_knots), method="inverted_cdf"))
    count, waves = len(knots), np.arange(1, len(knots) if len(knots) > 2 else 1)
    line = (knots - knots[:1]) / (np.ptp(knots) if count > 1 else 1)
    basis = np.column_stack(
        [line, np.cos(np.outer(np.arange(count) + 0.5, waves) * np.pi / max(count, 1))]
    )
    spectra = {
        "line": np.r_[1, 0 * waves],
        "smooth": np.r_[0, waves**-4.0],
        "rough": np.r_[0, waves**-2.0],
    }
    return _side(Axis(column, None, knots, False), columns, weights, basis, spectra)


def _quantiles(n_knots: int) -> Floats:
    first = special.ndtr(special.ndtri(OUTER_QUANTILE) / WIDENING)
    inner = special.ndtr(WIDENING * special.ndtri(np.linspace(first, 1 - first, n_knots - 2)))
    return np.r_[0, inner, 1]


def factor_side(
    columns: Floats, column: int, weights: Floats, n_levels: int, pools_rest: bool = False
) -> Side:
    """An effect for each of the commonest levels, among which being missing is one.

    If it `pools_rest`, the other levels share one more.
    """
    codes, firsts, counts = np.unique(columns[:, column], return_index=True, return_counts=True)
    codes = np.sort(codes[np.lexsort([firsts, -counts])[:n_levels]])  # NaN comes last.
    axis = Axis(column, None, codes[~np.isnan(codes)], True)
    entries = [*range(len(codes)), *[axis.size + OTHER] * (pools_rest and len(counts) > n_levels)]
    basis = np.eye(axis.size)[:, entries]
    return _centred(axis, axis.places(columns), weights, basis, {"levels": np.ones(len(entries))})


def cycle_side(columns: Floats, column: int, weights: Floats, cycle: str, n_waves: int) -> Side:
    """Sines and cosines. The weekdays are levels too, so that a weekend can stand apart."""
    if cycle == "weekday":
        basis = np.column_stack([np.eye(7), np.arange(7) > 4])
        spectra = {"levels": np.r_[np.ones(7), 0], "weekend": np.r_[np.zeros(7), 1]}
        return _side(Axis(column, cycle, np.arange(7.0), True), columns, weights, basis, spectra)
    knots = np.linspace(0, 24 if cycle == "hour" else CYCLES[cycle], CYCLE_STEPS + 1)
    waves = np.repeat(np.arange(1, min(n_waves, CYCLE_STEPS // 2 - 1) + 1), 2)
    basis = np.cos(
        2 * np.pi * np.outer(knots / knots[-1], waves) + np.resize([0, np.pi / 2], len(waves))
    )
    spectra = {"smooth": waves**-4.0, "rough": waves**-2.0}
    return _side(Axis(column, cycle, knots, False), columns, weights, basis, spectra)


def with_gaps(side: Side) -> Side:
    """The side with an effect of being missing, if some rows are."""
    is_gap = np.arange(side.axis.size) == side.axis.size + GAP
    if side.axis.cycle or side.axis.is_factor or not np.any(side.places == is_gap.argmax()):
        return side
    spectra = {name: np.append(spectrum, 0) for name, spectrum in side.spectra.items()}
    spectra["gaps"] = np.append(np.zeros(side.basis.shape[1]), 1)
    return side._replace(basis=np.column_stack([side.basis, is_gap]), spectra=spectra)


def principal(side: Side, weights: Floats, count: int) -> Side:
    """The side as one of a pair: the `count` leading directions of its prior, over the rows."""
    shares = entry_totals([side.axis], [side.places], weights / weights.sum())
    spectrum = side.spectra.get("rough", side.spectra.get("levels"))
    spectrum = spectrum if spectrum is not None and spectrum.any() else side.spectra["line"]
    roots = side.basis * np.sqrt(spectrum)
    _, sizes, directions = linalg.svd(roots * np.sqrt(shares)[:, None], full_matrices=False)
    count = min(count, int(np.sum(sizes > 1e-6)))
    basis = roots @ directions[:count].T / sizes[:count]
    return side._replace(basis=basis, spectra={"pair": sizes[:count] ** 2})


def _side(
    axis: Axis, columns: Floats, weights: Floats, basis: Floats, spectra: dict[str, Floats]
) -> Side:
    basis = np.pad(basis, ((0, N_EXTRA), (0, 0)))
    return _centred(axis, axis.places(columns), weights, basis, spectra)


def _centred(
    axis: Axis, places: Floats, weights: Floats, basis: Floats, spectra: dict[str, Floats]
) -> Side:
    """The entries that the basis leaves at 0, such as those of a new level, stay at the average."""
    is_listed = np.arange(axis.size) < len(axis.knots)
    is_listed |= basis.any(axis=1)
    shares = entry_totals([axis], [places], weights) * is_listed
    return Side(
        axis, places, basis - np.outer(is_listed, shares @ basis / (shares.sum() or 1)), spectra
    )
