"""A background: beside the rare effects, every column has a tiny normal one.

The noise then has the covariance σ²(hK + (1 − h)I), so the engine runs on whitened columns. This
file learns the share h, and judges whether there is a background at all.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import optimize

from skrw._design import DataDesign, Kinship
from skrw._runtime import Floats, Indices, warn
from skrw.graphlets._evidence import MIN_NOISE, Colour, Evidence, spread, stands_out
from skrw.graphlets.posterior._search import Search
from skrw.graphlets.posterior.sampler import SIZE_PRICE

# The shares at which a background is compared with none.
SHARES = (0.05, 0.15, 0.3, 0.5, 0.8)
# A background that is not there absorbs real effects, so it must beat the best sparse explanation
# by this log Bayes factor. One that is missed leaves false selections, so each likely feature that
# it would replace counts for the second figure, though all together for no more than twice the
# factor: any background absorbs some of many weak effects.
CONVINCING, AT_STAKE = 20.0, 4.0
# The whole kinship is computed only if that of this many columns gives the second figure.
SAMPLED_COLUMNS, PROMISING = 320, 8.0
# Among more features than this, those that are not worth their price are dropped in batches.
MANY = 100
# A kinship of low rank has failed if it leaves scores with this many times their due spread.
INFLATED = 1.15
# The share is learned to this tolerance, in at most this many fits, and leaves some white noise.
TOLERANCE, MAX_FITS, MAX_SHARE = 0.03, 3, 0.99


class Background:
    """The kinship of a design, computed when a response first needs it."""

    def __init__(self, design: DataDesign, seed: int) -> None:
        self._design, self._rng = design, np.random.default_rng([seed, 2])

    @cached_property
    def _whole(self) -> Kinship:
        return Kinship.of(self._design, self._rng)

    @cached_property
    def _sampled(self) -> Kinship:
        varying = np.flatnonzero(self._design.varies)
        if len(varying) <= SAMPLED_COLUMNS:
            return self._whole
        # Evenly spread, because neighbouring columns tell much the same.
        sample = varying[np.linspace(0, len(varying) - 1, SAMPLED_COLUMNS).astype(int)]
        return Kinship.of(self._design.take(sample), self._rng)

    def held(self, evidence: Evidence, share: float) -> Evidence:
        """The evidence under a background with this share of the noise."""
        if not share or evidence.clipped is None or not self._design.varies.any():
            return evidence
        white = self._whole.white_share(share)
        noise = evidence.noise and evidence.noise * np.sqrt(white)
        tiny = share / white * self._design.freedom / self._design.varies.sum()
        colour = Colour(self._design, share, white, tiny)
        coloured = Evidence.from_data(self._whole.coloured(share), evidence.clipped, noise)
        return replace(coloured, is_discrete=True, colour=colour)

    def learned(self, white: Search, fit: Callable[[Evidence], Search], always: bool) -> Search:
        """The search under the learned share: 0 without strong evidence, unless `always`."""
        evidence = white.evidence
        if evidence.clipped is None or not self._design.varies.any():
            return white
        likely = np.flatnonzero(white.fit.probabilities > 0.5)
        fits = _Fits(self._design, np.union1d(likely, white.chains.active[0]), evidence.clipped)

        def case(kinship: Kinship) -> tuple[float, Indices]:
            factor, without, features = fits.log_bayes_factor(kinship)
            at_stake = np.setdiff1d(np.intersect1d(likely, without), features)
            return factor + min(AT_STAKE * len(at_stake), 2 * factor), features

        if not always and case(self._sampled)[0] < PROMISING:
            return white
        strength, features = case(self._whole)
        if not always and strength < CONVINCING:
            return white
        search = white
        for _ in range(MAX_FITS):
            share = _Fits(self._design, features, evidence.clipped).likeliest_share(self._whole)
            before = search.evidence.colour
            if abs(share - before.background) < TOLERANCE if before else not share:
                break
            search = fit(self.held(evidence, share))
            features = _clear_effects(search)
        return search

    def check(self, search: Search) -> None:
        """Warn if a kinship of low rank has left much of the background in the scores."""
        if not search.evidence.colour or not self._whole.rest:
            return
        _, effects, _, noise, _ = search.fit
        left = search.evidence.residual_scores(effects * stands_out(effects / noise, len(effects)))
        if (excess := spread(left[self._design.varies]) / noise) > INFLATED:
            warn(
                f"The scores of features without an effect are still {excess:.1f} times too large, "
                "so some selections may be false. With so many rows and columns, only the leading "
                "directions of a background are allowed for. Fit fewer columns at a time."
            )


def _clear_effects(search: Search) -> Indices:
    """Those of one draw that stand out, so that one feature counts for all its stand-ins."""
    features, effects = search.chains.pool.features, search.chains.draws[0].sites["effect"]
    return features[stands_out(effects / search.fit.noise, search.evidence.design.n_features)]


class _Fits:
    """Regressions of y on some of a few features, under any share."""

    def __init__(self, design: DataDesign, features: Indices, response: Floats) -> None:
        self._features, self._freedom = features, design.freedom
        self._n_features = max(design.varies.sum(), len(features))
        unit = response / np.linalg.norm(response)
        self._columns = np.column_stack([design.columns(features), unit])
        self._products = self._columns.T @ self._columns + MIN_NOISE**2 * np.eye(len(features) + 1)

    def likeliest_share(self, kinship: Kinship) -> float:
        """By restricted maximum likelihood, with all the features in the model."""
        along, left = kinship.directions.T @ self._columns, self._freedom - len(self._features)

        def misfit(share: float) -> float:
            products, log_volume = self._whitened(kinship, along, share)
            fixed = np.linalg.slogdet(products[:-1, :-1])[1]
            return left * (np.linalg.slogdet(products)[1] - fixed) + fixed - 2 * log_volume

        best = optimize.minimize_scalar(misfit, bounds=(0, MAX_SHARE), options={"xatol": 1e-4})
        return float(best.x) if best.fun < misfit(0) else 0.0

    def log_bayes_factor(self, kinship: Kinship) -> tuple[float, Indices, Indices]:
        """Of a background against none, and the best explanation's features without and with it."""
        along = kinship.directions.T @ self._columns
        white, *coloured = (self._best(*self._whitened(kinship, along, h)) for h in (0, *SHARES))
        merit, features = max(coloured, key=lambda explanation: explanation[0])
        return merit - white[0], white[1], features

    def _whitened(self, kinship: Kinship, along: Floats, share: float) -> tuple[Floats, float]:
        kept = kinship.kept(share)
        return self._products - (along.T * (1 - kept**2)) @ along, np.log(kept).sum()

    def _best(self, products: Floats, log_volume: float) -> tuple[float, Indices]:
        """Drop the features that are not worth their price, in turn. Returns the rest's merit."""
        kept, counts = np.arange(len(products) - 1), np.arange(1, len(products))
        prices = SIZE_PRICE - 1 + np.log(self._n_features / counts)
        while True:
            covariance = np.linalg.inv(products[np.ix_(kept, kept)])
            effects = covariance @ products[kept, -1]
            unexplained = max(products[-1, -1] - effects @ products[kept, -1], MIN_NOISE**2)
            losses = np.abs(effects**2 / covariance.diagonal())
            gains = self._freedom / 2 * np.log1p(losses / unexplained)
            failing = np.sum(gains < prices[len(kept) - 1]) if len(kept) else 0
            if not failing:
                break
            # One at a time if possible, since a feature may fail only because of its stand-in.
            kept = np.delete(kept, np.argsort(gains)[: 1 + failing * (len(kept) > MANY) // 2])
        merit = log_volume - self._freedom / 2 * np.log(unexplained) - prices[: len(kept)].sum()
        return merit, self._features[kept]
