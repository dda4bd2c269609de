"""The effects of the levels of factors, shrunken as random effects are.

The model is y = Cb + Za + noise, where C holds some standardised columns and Z an indicator for
each level of each factor. The effects a of one factor are normal with the variance γσ², where σ²
is that of the noise. The variance ratio γ is learned for each factor. A level whose rows have the
total weight w then keeps about γw / (1 + γw) of its mean residual, so a rare level adds little,
and a column of identifiers adds nothing.
"""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from skrw._design import BLOCK_ENTRIES, DataDesign, spans
from skrw._families import one_way
from skrw._input import Problem
from skrw._runtime import Floats, Indices

# For each factor's column, what each of its levels adds. The key None is the missing value.
LevelCoef: TypeAlias = dict[int, dict[str | None, Any]]

# The variance ratios that are tried, ten to a decade. At the ends, a level of a thousand rows is
# shrunken away, and a level of one row is not shrunken at all.
RATIOS = np.append(0, np.geomspace(1e-6, 1e6, 121))
# Up to this many levels are solved for directly, which is quicker than by iteration.
MAX_DIRECT = 1000
# Conjugate gradients stop at this relative residual, which is far below any statistical error.
TOLERANCE = 1e-10
# They stop after this many steps at the latest. The value is only a guard.
MAX_STEPS = 1000
# The ratios and the effects are estimated in turn. In the first pass, slopes and other factors
# that are confounded with a factor still distort its ratio. The second pass mends that.
N_PASSES = 2


class Indicators:
    """The sparse matrix Z of some factors of strings. Each opens with its missing level."""

    def __init__(self, problem: Problem, factors: Indices) -> None:
        self._factors, self._weights = factors, problem.weights
        self._labels = [[None, *problem.columns.facts.strings[j].levels] for j in factors]
        self.sizes = np.array([len(labels) for labels in self._labels])
        ends = np.cumsum(self.sizes)
        self.spans = [slice(end - size, end) for end, size in zip(ends, self.sizes, strict=True)]
        codes = np.transpose([problem.columns.pattern(j) for j in factors]) + (ends - self.sizes)
        starts = np.arange(0, codes.size + 1, len(factors))
        shape = len(codes), ends[-1]
        self.matrix = sparse.csr_array((np.ones(codes.size), codes.ravel(), starts), shape=shape)
        self.totals = self.matrix.T @ self._weights  # the weight of each level

    def centred(self, effects: Floats) -> Floats:
        """The effects less each factor's mean over the rows, so that a new level is average."""
        means = [self.totals[span] @ effects[span] / len(self._weights) for span in self.spans]
        return effects - np.repeat(means, self.sizes, axis=0)

    def labelled(self, effects: Floats) -> LevelCoef:
        """The effects of the levels that occur. A level's is a number if there is one score."""
        values = list(effects) if effects.shape[1] > 1 else effects[:, 0].tolist()
        return {
            int(factor): {
                label: value
                for label, value, total in zip(labels, values[span], self.totals[span], strict=True)
                if total > 0
            }
            for factor, labels, span in zip(self._factors, self._labels, self.spans, strict=True)
        }


class LevelModel:
    """The model above for the columns `lines` of a design, which pay these ridge `penalties`.

    Responses are whitened as the design's columns are, and have a column for each score.
    """

    def __init__(
        self,
        problem: Problem,
        design: DataDesign,
        factors: Indices,
        lines: Indices,
        penalties: Floats,
        responses: Floats,
    ) -> None:
        self.indicators, self._design = Indicators(problem, factors), design
        self._roots, self._lines = np.sqrt(problem.weights)[:, None], None
        if len(lines):
            self._lines = design.take(lines)
            self._cholesky = linalg.cho_factor(design.block(lines) + np.diag(penalties))
        unit = np.abs(responses).max() or 1.0
        target = self._less_lines(responses / unit)
        effects: Floats = np.zeros((len(self.indicators.totals), responses.shape[1]))
        for _ in range(N_PASSES):
            self.ratios = self._learned_ratios(target, effects)
            effects = self.solve(self.sums(target))
        self.effects = unit * effects

    def whitened(self, effects: Floats) -> Floats:
        """Z @ effects, in the form of a response."""
        values = self.indicators.matrix @ effects
        return self._design.whiten(values - values.mean(axis=0))

    def sums(self, responses: Floats) -> Floats:
        """The transpose of `whitened`: each level's weighted sum of the responses."""
        return self.indicators.matrix.T @ (self._roots * responses)

    def solve(self, sums: Floats) -> Floats:
        """(Z'MZ + 1/γ)⁻¹ sums, where M takes out the lines and all that the design has lost."""
        # In units of √γ, the system stays regular where γ is 0.
        deviations = np.sqrt(np.repeat(self.ratios, self.indicators.sizes))
        if len(deviations) <= MAX_DIRECT:
            matrix = np.eye(len(deviations)) + np.outer(deviations, deviations) * self._products
            return deviations[:, None] * np.linalg.solve(matrix, deviations[:, None] * sums)

        def product(scaled: Floats) -> Floats:
            fitted = self._less_lines(self.whitened((deviations * scaled)[:, None]))
            return scaled + deviations * self.sums(fitted)[:, 0]

        system = LinearOperator((len(deviations),) * 2, product, dtype=float)
        diagonal = sparse.diags_array(1 / (1 + deviations**2 * self.indicators.totals))
        settings = {"rtol": TOLERANCE, "maxiter": MAX_STEPS, "M": diagonal}
        solved = [cg(system, deviations * column, **settings)[0] for column in sums.T]
        return (deviations * solved).T

    @cached_property
    def _products(self) -> Floats:
        """Z'MZ as an array."""
        weighted = sparse.csr_array(self.indicators.matrix * self._roots)
        along = weighted.T @ self._design.nuisance
        products = (weighted.T @ weighted).toarray() - along @ along.T
        if self._lines is None:
            return products
        along = self._lines.correlate(weighted)
        return products - along.T @ linalg.cho_solve(self._cholesky, along)

    def _less_lines(self, responses: Floats) -> Floats:
        if self._lines is None:
            return responses
        slopes = linalg.cho_solve(self._cholesky, self._lines.correlate(responses))
        return responses - self._lines.combine(slopes)

    def _learned_ratios(self, target: Floats, effects: Floats) -> Floats:
        """Each factor's ratio, from the residuals with its own effects put back."""
        indicators, ratios = self.indicators, []
        residuals = target - self._less_lines(self.whitened(effects))
        centred = indicators.centred(effects)
        for span in indicators.spans:
            own = np.zeros_like(effects)
            own[span] = centred[span]
            left = residuals + self._roots * (indicators.matrix @ own)
            ratios.append(variance_ratio(self.sums(left)[span], indicators.totals[span], left))
        return np.array(ratios)


def variance_ratio(sums: Floats, totals: Floats, residuals: Floats) -> float:
    """The most probable γ of one factor, given centred residuals and their `sums` by level.

    The variance of the noise is profiled out of the restricted likelihood. For identifiers that
    does not depend on γ. The prior, which is uniform on the factor's share of the variance
    γ / (1 + γ), adds 4 log(1 + γ) to the deviance, and so decides for 0 there.
    """
    (n, n_scores), total = residuals.shape, np.sum(residuals**2)
    if not total:
        return 0.0
    parts = spans(len(RATIOS), BLOCK_ENTRIES // len(totals))
    explained, volume = np.hstack([one_way(sums, totals, RATIOS[part])[:2] for part in parts])
    left = np.maximum(1 - explained / total, np.finfo(float).eps)
    # The indicators of k classes sum to 1, so they hold k - 1 responses.
    deviance = max(n_scores - 1, 1) * (volume + (n - 1) * np.log(left))
    return float(RATIOS[np.argmin(deviance + 4 * np.log1p(RATIOS))])
