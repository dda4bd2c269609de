"""Learning the covariance of the noise, and whitening the problem by it.

The covariance has two parts. One belongs to the rows: their weights, groups and times. The other
is a background of tiny effects. The rows are whitened first, and the background on top of that.
"""

from dataclasses import dataclass, replace

import numpy as np

from skrw._design import DataDesign, filtered, reciprocal
from skrw._input import Problem, Rows
from skrw._runtime import Floats, TooFewRowsError
from skrw.graphlets._evidence import Evidence
from skrw.graphlets._settings import FitSettings
from skrw.graphlets._summary import Summary
from skrw.graphlets.noise._background import Background
from skrw.graphlets.noise._order import order_penalties, order_warning, suspect_autocorrelation
from skrw.graphlets.noise._rows import RowModel, RowNoise

# A background's share is learned to this fraction of the largest that it may be, since a smaller
# change moves no selection.
TOLERANCE = 0.03
# An autocorrelation a is learned to within this share of 1 − a, on which its penalties depend.
AUTOCORRELATION_TOLERANCE = 0.3


@dataclass(frozen=True)
class NoiseModel:
    """What has been learned about the noise of one response."""

    rows: RowNoise
    background: Background  # holds the design with its rows whitened, and that design's kinship
    response: Floats  # y, whitened like that design and with its outliers cut back
    share: float = 0.0  # of the background in the noise's variance
    # A background that its own search refuted would be taken up again and again, so that ends the
    # learning (`test_a_background_that_its_own_search_refutes_is_not_taken_up_again`).
    is_final: bool = False
    # If the choice between a background and none was close: the other one's share, and its weight.
    rival: tuple[float, float] | None = None
    autocorrelation: float = 0.0  # of the noise from row to row, where nothing accounts for it

    def whitens_as(self, other: "NoiseModel") -> bool:
        """Whether a search under the one model serves for the other."""
        is_same = (self.share, self.autocorrelation) == (other.share, other.autocorrelation)
        return is_same and self.rows is other.rows

    def after(self, earlier: "NoiseModel") -> "NoiseModel":
        """This first model of a refit, with what only a whole search could have told."""
        share, rival = earlier.share or self.share, earlier.rival
        return replace(self, share=share, rival=rival, autocorrelation=earlier.autocorrelation)


class NoiseLearner:
    """Learns a `NoiseModel` for any response of one design.

    Its methods take the `plain` evidence of that response, which has not been whitened.
    """

    def __init__(
        self, design: DataDesign, problem: Problem, rows: Rows, settings: FitSettings, seed: int
    ) -> None:
        if rows.kinship is not None and settings.background is None:
            raise ValueError("kinship describes a background, so background must not be None.")
        self._design = design
        self._responses = problem.target.responses
        self._rows = rows
        self._settings = settings
        self._background = Background(design, problem.raw.n_features, seed, rows.kinship)
        is_known = rows.weights is not None or rows.groups is not None or rows.times is not None
        self._row_model = RowModel(rows, design.nuisance) if is_known or rows.factors else None
        # The columns' own background is judged by a posterior search that learns σ. The share of
        # a given kinship is learned under any method.
        is_free = settings.method == "posterior" and settings.noise_std == "auto"
        self._learns_share = settings.background == "auto" and (is_free or rows.kinship is not None)

    def initial_model(self, plain: Evidence, y: Floats) -> NoiseModel:
        """The model before any effect is known. `y` is centred, but not weighted or adjusted."""
        rows, share = RowNoise(), self._settings.background
        if self._row_model:
            rows = self._row_model.start(y)
            learned = self._row_model.learn(
                plain.data[1], rows, is_first=True, is_discrete=plain.is_discrete
            )
            rows = learned or rows
        model = self._with_rows(rows, plain)
        if self._rows.kinship is not None and share == "auto":
            evidence = self._without_background(plain, model)
            background, evidence = model.background.with_equal_noise(evidence)
            share = background.share(evidence, np.empty(0, int), self._settings.is_for_prediction)
        return replace(model, share=0 if isinstance(share, str) else share or 0)

    def whitened(self, plain: Evidence, model: NoiseModel) -> Evidence:
        """The working problem: evidence whose noise is white if the model is right."""
        evidence = model.background.whitened(self._without_background(plain, model), model.share)
        if not model.autocorrelation:
            return evidence
        return evidence.penalised(order_penalties(evidence, model.autocorrelation))

    def revised(self, plain: Evidence, model: NoiseModel, found: Summary) -> NoiseModel | None:
        """The model that fits the residuals of a search, or None if the present one still does."""
        if not self._design.varies.any():
            return None
        revised = self._revised_rows(plain, model, found) or self._revised_share(
            plain, model, found
        )
        if revised and not revised.whitens_as(model):
            return revised
        seen, before = self._autocorrelation(found), model.autocorrelation
        if abs(seen - before) <= AUTOCORRELATION_TOLERANCE * (1 - before) * bool(before):
            return revised
        return replace(revised or model, autocorrelation=round(seen, 3))

    def warning(self, model: NoiseModel, found: Summary) -> Warning | None:
        """A warning about noise that a finished search has not allowed for."""
        has_background = model.share and model.background.is_possible
        if has_background and (warning := model.background.warning(found)):
            return warning
        autocorrelation = self._autocorrelation(found)
        return order_warning(autocorrelation) if autocorrelation else None

    def _autocorrelation(self, found: Summary) -> float:
        # The order says nothing new if times were given, or if groups were averaged into one row.
        responses = self._responses
        if self._rows.times is not None or found.evidence.data[0].n_samples < len(responses):
            return 0.0
        return suspect_autocorrelation(found.evidence, found.clear_effects, self._design, responses)

    def _revised_rows(
        self, plain: Evidence, model: NoiseModel, found: Summary
    ) -> NoiseModel | None:
        """The model with the rows' noise learned again, or None if that has not changed."""
        if not self._row_model:
            return None
        variances = None if model.rows.is_all_shared else model.rows.variances
        features = np.flatnonzero(found.clear_effects)
        plain = replace(plain, variances=variances).without_outliers(features)
        # The effects were found for whitened columns of norm 1, and are needed for the plain ones.
        effects = found.clear_effects * self._design.scale * reciprocal(found.evidence.design.scale)
        rows = self._row_model.learn(
            plain.residual(effects), model.rows, is_first=False, is_discrete=plain.is_discrete
        )
        return rows and self._with_rows(rows, plain).after(model)

    def _revised_share(
        self, plain: Evidence, model: NoiseModel, found: Summary
    ) -> NoiseModel | None:
        """The model with the background's share learned again, or None if it has not changed."""
        if not (self._learns_share and model.background.is_possible):
            return None
        evidence = self._without_background(plain, model) if model.share else found.evidence
        background, even = model.background.with_equal_noise(evidence)
        for_prediction = self._settings.is_for_prediction
        if model.share or self._rows.kinship is not None:
            share = background.share(even, np.flatnonzero(found.clear_effects), for_prediction)
            rival = model.rival if share else None
        else:
            share, weight = background.weighed(even, found, for_prediction)
            rival = (0.0, 1 - weight) if weight > 0.5 else (share, weight)
            rival, share = rival if share and rival[1] else None, share * (weight > 0.5)
        tolerance = TOLERANCE * background.max_share(for_prediction)
        has_changed = abs(share - model.share) >= tolerance if model.share else share > 0
        if not has_changed:
            return replace(model, rival=rival)
        y = evidence.data[1]
        return replace(model, response=y, share=share, rival=rival, is_final=not share)

    def _with_rows(self, rows: RowNoise, plain: Evidence) -> NoiseModel:
        """The model that has this noise of the rows, and no background."""
        matrix = self._row_model.matrix(rows) if self._row_model else None
        y = plain.data[1]
        if matrix is None:
            model = NoiseModel(rows, self._background, y)
        else:
            design = filtered(self._design, matrix)
            if self._design.has_gram:
                design.keep_gram()
            background = self._background.of(design)
            model = NoiseModel(rows, background, design.whiten(y, self._design.depth))
        if self._row_model and model.background.design.freedom < 2:
            raise TooFewRowsError(
                f"y is constant within groups, which leaves only {len(model.response)} rows to "
                "learn from. More groups are needed."
            )
        return model

    def _without_background(self, plain: Evidence, model: NoiseModel) -> Evidence:
        """The evidence with only its rows whitened."""
        if not self._row_model:
            return plain.with_clipped(model.response)
        design, rows = model.background.design, model.rows
        return replace(
            plain.within(design, 1 / rows.efficiency).with_clipped(model.response),
            response=model.response,
            least_share=min(plain.least_share * self._design.n_samples / design.n_samples, 1),
            efficiency=rows.efficiency,
            variances=rows.variances,
            level_sizes=rows.sizes,
        )
