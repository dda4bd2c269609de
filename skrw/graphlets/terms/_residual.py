"""The residuals of one response, and score tests of terms against them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skrw._families import cross_products
from skrw._runtime import Floats, Indices, Mask
from skrw.graphlets.link._regressors import Regressors
from skrw.graphlets.terms._bins import Binned
from skrw.graphlets.terms._term import Term

# A term of which the regressors leave less than this share is one of them, but for rounding.
COLLINEAR = 1e-6
# The residual of a number counts as at most this many standard deviations, so that an outlier asks
# for no term of its own.
MAX_RESIDUAL = 4.0
# Cutting an outlier back lowers that standard deviation, so it is repeated up to this often.
MAX_CLIPPINGS = 10


class Proposal(NamedTuple):
    """Terms that a test asks for."""

    terms: list[Term]
    excess: float  # of the test's χ² over what chance gives among all tests of its kind


@dataclass(frozen=True)
class WorkingResidual:
    """The weighted regression of a working response on the terms that a search is using.

    A term t has the score t'e, where e are the `scores`. If it has no effect, the score's variance
    is Σt²h, where h are the `information`, less what the regressors explain of t.
    """

    response: int  # its position among the responses
    working: Floats
    information: Floats  # each row's weight; 0 where the response is not observed
    regressors: Regressors
    columns: Indices  # for each regressor, its one or two columns of X, or -1
    noise: float | None  # where the link fixes it
    may_have_outliers: bool  # as numbers may. The large residuals of classes are their signal.
    whitened: Floats | None = None  # takes the place of e where the noise is correlated

    @cached_property
    def _to_basis(self) -> Floats:
        """Turns the regressors into columns that are orthonormal under the weights."""
        values, vectors = np.linalg.eigh(cross_products(self.regressors.matrix, self.information))
        kept = values > COLLINEAR**2 * values[-1]
        return vectors[:, kept] / np.sqrt(values[kept])

    @cached_property
    def scores(self) -> Floats:
        """Each row's residual times its weight, in units of the noise."""
        if self.whitened is not None:
            # The tests divide by what the regressors leave of a term, so they must leave e alone.
            is_observed = self.information > 0
            unweighted = self.whitened / np.where(is_observed, self.information, 1)
            return self.information * self._unexplained(unweighted)
        weights, unit = self.information, np.abs(self.working).max() or 1
        residuals = self._unexplained(self.working / unit)
        if self.noise:
            return weights * residuals * unit / self.noise
        freedom = max(np.count_nonzero(weights) - self._to_basis.shape[1], 1)
        roots, working = np.sqrt(weights), self.working / unit
        for _ in range(MAX_CLIPPINGS):
            # A perfect fit leaves rounding errors, which must not be scaled up to look like noise.
            noise = max(np.sqrt(weights @ residuals**2 / freedom), COLLINEAR * working.std())
            excess = np.maximum(np.abs(roots * residuals) - MAX_RESIDUAL * noise, 0)
            if not self.may_have_outliers or excess.max() <= noise:
                break
            working = working - np.sign(residuals) * excess / np.maximum(roots, COLLINEAR)
            residuals = self._unexplained(working)
        return weights * residuals / (noise or 1)

    @cached_property
    def active(self) -> Indices:
        """The columns of X that the regression uses."""
        return np.unique(self.columns[self.columns >= 0])

    @cached_property
    def spreads(self) -> Floats:
        """Each regressor's weighted sum of squares about its mean."""
        matrix, weights = self.regressors.matrix, self.information
        squares = np.einsum("i,ij,ij->j", weights, matrix, matrix)
        return np.maximum(squares - (weights @ matrix) ** 2 / weights.sum(), COLLINEAR)

    def without(self, dropped: Mask) -> "WorkingResidual":
        """The partial residual, into which the part of some regressors is put back."""
        if not dropped.any():
            return self
        regressors, columns = self.regressors.where(~dropped), self.columns[~dropped]
        return replace(self, regressors=regressors, columns=columns, whitened=None)

    def totals(self, binned: Binned) -> Floats:
        """The sums of e, of h and of e² over each bin."""
        codes, count = binned.codes.astype(np.intp), len(binned.counts)
        vectors = self.scores, self.information, self._squares
        return np.array([np.bincount(codes, vector, count) for vector in vectors])

    def regressor_totals(self, binned: Binned) -> Floats:
        """The weighted sum of each regressor over each bin."""
        n = len(binned.codes)
        parts = self.information, binned.codes.astype(np.int32), np.arange(n + 1, dtype=np.int32)
        return sparse.csc_array(parts, shape=(len(binned.counts), n)) @ self._by_rows

    def table_tests(self, binned: Binned, tables: Floats) -> Floats:
        """The χ² of the term that each table makes of one column."""
        scores, weights, squares = self.totals(binned)
        return self._tests(
            tables @ scores,
            tables**2 @ weights,
            tables**2 @ squares,
            tables @ self.regressor_totals(binned),
        )

    def term_tests(self, values: Floats) -> Floats:
        """The χ² of each row of values."""
        squares = values**2
        return self._tests(
            values @ self.scores,
            squares @ self.information,
            squares @ self._squares,
            (values * self.information) @ self.regressors.matrix,
        )

    def plain_test(self, values: Floats) -> float:
        """The χ² of one term as the sampler sees it, which trusts the weights."""
        expected = np.atleast_1d(values**2 @ self.information)
        products = (values * self.information)[None] @ self.regressors.matrix
        return float(self._tests(values[None] @ self.scores, expected, expected, products)[0])

    def _unexplained(self, response: Floats) -> Floats:
        matrix, to_basis = self.regressors.matrix, self._to_basis
        return response - matrix @ (to_basis @ ((self.information * response) @ matrix @ to_basis))

    @cached_property
    def _squares(self) -> Floats:
        return self.scores**2

    @cached_property
    def _by_rows(self) -> Floats:
        return np.ascontiguousarray(self.regressors.matrix)

    def _tests(self, scores: Floats, expected: Floats, seen: Floats, products: Floats) -> Floats:
        """Where the residuals under a term are larger than `expected`, their own size counts."""
        left = expected - np.sum((products @ self._to_basis) ** 2, axis=1)
        is_new = left > COLLINEAR * expected
        variances = left * np.maximum(seen, expected)
        return np.divide(scores**2 * expected, variances, np.zeros(len(scores)), where=is_new)


def by_chance(n_tests: float, n_found: float) -> float:
    """About the largest χ² of so many tests under noise, lowered by the share that was real."""
    return 2 * np.log(max(n_tests / (1 + n_found), 1))
