"""The one mechanism for coloured noise: whiten by what is known, fit, and learn it again.

The rows come first. A background lies on top of them.
"""

from dataclasses import replace

import numpy as np

from skrw._design import DataDesign, filtered, reciprocal
from skrw._input import Rows
from skrw._runtime import Floats
from skrw.graphlets._evidence import Colour, Evidence, stands_out
from skrw.graphlets._settings import FitSettings
from skrw.graphlets.noise._background import Background
from skrw.graphlets.noise._order import order_trouble
from skrw.graphlets.noise._rows import RowModel, RowNoise
from skrw.graphlets.posterior._search import Search

# A background's share is learned to this tolerance.
TOLERANCE = 0.03


class NoiseModel:
    """For one design, and any of its responses. Those are `plain` before they are whitened."""

    def __init__(
        self, design: DataDesign, rows: Rows, responses: Floats, settings: FitSettings, seed: int
    ) -> None:
        if rows.kinship is not None and settings.background is None:
            raise ValueError("kinship describes a background, so background must not be None.")
        self._design, self._rows, self._settings, self._seed = design, rows, settings, seed
        self._responses, self._background = responses, Background(design, seed, rows.kinship)
        is_known = rows.weights is not None or rows.groups is not None or rows.times is not None
        self._model = RowModel(rows, design.fixed) if is_known or rows.factors else None
        is_free = settings.method == "posterior" and settings.noise_std == "auto"
        self._learns_share = settings.background == "auto" and (is_free or rows.kinship is not None)

    def first(self, plain: Evidence, y: Floats) -> Evidence:
        """The evidence under what the user told, before any effect is known."""
        evidence, share = plain, self._settings.background
        if self._model:
            noise = self._model.learn(plain.data[1], self._model.start(y), True, plain.is_discrete)
            evidence = self._whitened(plain, noise)
        if self._rows.kinship is not None and share == "auto":
            judge, judged = self._background_of(evidence).judge(evidence)
            share = judge.share(judged, np.empty(0, int))
        return self._background_of(evidence).held(
            evidence, 0 if isinstance(share, str) else share or 0
        )

    def revised(self, plain: Evidence, search: Search) -> Evidence | None:
        """The evidence under the noise that a search's effects leave; None if that is no news."""
        if not self._design.varies.any():
            return None
        colour, effects = search.evidence.colour or Colour(self._design), _clear_effects(search)
        features, share = np.flatnonzero(effects), colour.background
        if self._model:
            variances = None if colour.rows.is_all_shared else colour.rows.variances
            plain = replace(plain, variances=variances).without_outliers(features)
            effects *= self._design.scale * reciprocal(search.evidence.design.scale)
            noise = self._model.learn(
                plain.residual(effects), colour.rows, False, plain.is_discrete
            )
            if noise is not colour.rows:
                evidence = self._whitened(plain, noise)
                return self._background_of(evidence).held(evidence, share)
        if not self._learns_share:
            return None
        below = colour.below or search.evidence
        background = self._background_of(below)
        judge, judged = background.judge(below)
        if share or self._rows.kinship is not None:
            new = judge.share(judged, features)
        else:
            new = judge.convincing_share(judged, search, features, self._settings.is_for_prediction)
        is_news = abs(new - share) >= TOLERANCE if share else new > 0
        return background.held(below, new) if is_news else None

    def trouble(self, search: Search) -> Warning | None:
        """A warning about noise that the finished search has not allowed for."""
        below = search.evidence.colour and search.evidence.colour.below
        if below and (trouble := self._background_of(below).trouble(search)):
            return trouble
        if self._rows.times is not None or search.evidence.data[0].n_samples < len(self._responses):
            return None
        effects = _clear_effects(search)
        return order_trouble(search.evidence, effects, self._design, self._responses, self._rows)

    def _whitened(self, plain: Evidence, noise: RowNoise) -> Evidence:
        assert self._model
        matrix = self._model.matrix(noise)
        design = self._design if matrix is None else filtered(self._design, matrix)
        if self._design.has_gram:
            design.keep_gram()
        if design.freedom < 2:
            raise ValueError(
                f"y is constant within groups, which leaves only {design.n_samples} rows to learn "
                "from. More groups are needed."
            )
        own = (
            self._background
            if matrix is None
            else Background(design, self._seed, self._rows.kinship)
        )
        return replace(
            plain.within(design, 1 / noise.worth),
            least_share=min(plain.least_share * self._design.n_samples / design.n_samples, 1),
            worth=noise.worth,
            variances=noise.variances,
            colour=Colour(self._design, 1 / noise.worth, noise, own),
        )

    def _background_of(self, evidence: Evidence) -> Background:
        return evidence.colour.kinship if evidence.colour else self._background


def _clear_effects(search: Search) -> Floats:
    """Those of one draw that stand out, so that one feature counts for all its stand-ins."""
    effects = np.zeros(search.evidence.design.n_features)
    effects[search.chains.pool.features] = search.chains.draws[0].sites["effect"]
    return effects * stands_out(effects / search.fit.noise, len(effects))
