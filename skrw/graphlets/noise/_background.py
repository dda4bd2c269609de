"""A background: beside the rare effects, every column has a tiny normal one.

This is the linear mixed model of genetics. The noise has the covariance σ²(hK + (1 − h)I), where K
is the kinship XX'/p or one that the user gives, and h is the background's share. The search then
runs on whitened columns. This module learns h, and judges whether there is a background at all.

A background that is not there absorbs real effects, and one that is missed leaves false
selections. So the search first runs without one, and its best explanation is compared with the best
that has one. Where neither is clearly better, both are searched and their answers are averaged.
"""

from dataclasses import replace
from threading import Lock

import numpy as np
from scipy import sparse, special

from skrw._design import DataDesign, Kinship, filtered
from skrw._runtime import Floats, Indices
from skrw.graphlets._evidence import Evidence, spread, stands_out
from skrw.graphlets._summary import Summary
from skrw.graphlets.noise._mixed_model import Comparison, MixedModel

# A background is compared with none at these shares, which span a slight one to a dominant one.
SHARES = (0.05, 0.15, 0.3, 0.5, 0.8)
# No learned share is larger than this, so that some white noise is left and the covariance of the
# noise can be inverted.
MAX_SHARE = 0.99
# A background is only what is too small to see. A column's tiny effect has the variance
# θ = h / (1 − h) · n / p, in units of its squared standard error, and θ is at most this. Five in
# six such effects are then within two standard errors of 0. Larger ones are left to the slab.
# `benchmarks.background.visible` needs the bound.
MAX_TINY_VARIANCE = 2.0
# These are the log prior odds against a background where a crowd of weak effects could mimic it.
# With 8, crowded loci lose a third of their signals (`benchmarks.background.borderline`).
CONVINCING = 20.0
# These are the log prior odds against a background where no crowd could mimic it. With 8, a few
# hundred related mice often fail to show theirs (the same benchmark).
SUFFICIENT = 4.0
# A crowd of weak effects is taken to have this many members. That is a convention, and a little
# more than the effective rank of a human locus.
CROWD = 20
# An effect with a z-score of 4 to 5 pays about this much less, in log odds, under a component of
# its own width than under the wide slab.
WEAK_DISCOUNT = 1.25
# The log Bayes factor is good to about this share of its size, as one more column of noise shows.
# Within that distance of the prior odds, the background's weight rises evenly from 0 to 1.
DOUBT = 0.25
# The whole kinship takes longer than most fits, so that of this many columns is looked at first.
SAMPLED_COLUMNS = 320
# A sample shows only part of a background. The whole kinship is computed if the sample's gives this
# fraction of the evidence that is required.
PROMISING = 0.25
# A kinship of low rank has failed if the scores of features without an effect still spread this
# many times as far as they should. The bound is a convention.
MAX_INFLATION = 1.15
# A row has no say in whether there is a background if its noise, after weighting, has less than
# this fraction of the typical variance. The user has asked that such rows count for little
# (`test_weights_decide_the_fit`).
NEGLIGIBLE_ROW = 0.1


class Background:
    """The kinship of one design, and what can be learned from it about any response.

    The kinship is computed when a response first needs it. `matrix` is the user's, if there is one.
    Only the first `n_lines` features have tiny effects. A column with many further terms would
    otherwise have many, which together could absorb a strong one.
    """

    def __init__(self, design: DataDesign, n_lines: int, seed: int, matrix: Floats | None) -> None:
        self.design = design
        self._n_lines = n_lines
        self._has_effect = design.varies & (np.arange(design.n_features) < n_lines)
        self._seed = seed
        self._matrix = matrix
        self._kinships: dict[bool, Kinship] = {}
        self._lock = Lock()  # responses may be fitted side by side

    def of(self, design: DataDesign) -> "Background":
        """The same background, for these features under another whitening of the rows."""
        return Background(design, self._n_lines, self._seed, self._matrix)

    @property
    def is_possible(self) -> bool:
        return bool((self._has_effect if self._matrix is None else self.design.varies).any())

    def whitened(self, evidence: Evidence, share: float) -> Evidence:
        """The evidence under a background that has this share of the noise's variance."""
        if not share or not self.is_possible:
            return evidence
        kinship = self._kinship()
        white_share = kinship.white_share(share)
        design = kinship.whitened(share)
        # The effects behind a given kinship lie in other columns than these.
        own_share = share if self._matrix is None else 0.0
        tiny_variance = own_share / white_share * self.design.freedom / kinship.n_columns
        return replace(
            evidence.within(design, white_share),
            may_clip=False,  # Whitening mixes the rows, so outliers can no longer be told apart.
            background_variances=tiny_variance * self._has_effect * design.norms**2,
        )

    def max_share(self, for_prediction: bool) -> float:
        """The largest share that may be learned: that at which θ = MAX_TINY_VARIANCE.

        There is no such bound for prediction, where ridge regression does better than the slab on
        dense effects. Nor is there one for a given kinship, whose effects lie in other columns.
        """
        if for_prediction or self._matrix is not None:
            return MAX_SHARE
        odds = MAX_TINY_VARIANCE * self._has_effect.sum() / self.design.freedom
        return min(float(odds / (1 + odds)), MAX_SHARE)

    def share(self, evidence: Evidence, features: Indices, for_prediction: bool) -> float:
        """The likeliest share, if these features have effects."""
        model = MixedModel(evidence, features, self._kinship())
        return model.likeliest_share(self.max_share(for_prediction))

    def weighed(
        self, evidence: Evidence, found: Summary, for_prediction: bool
    ) -> tuple[float, float]:
        """Given a search without a background: the likeliest share, and the weight that it earns.

        For prediction any evidence will do, because effects that a background absorbs are still
        predicted.
        """
        features = np.unique(
            np.r_[np.flatnonzero(found.probabilities > 0.5), found.drawn, found.doubted]
        )
        shares = _shares_up_to(self.max_share(for_prediction))
        if not for_prediction:
            sampled = self._kinship(is_sampled=True)
            comparison = MixedModel(evidence, features, sampled).compare(shares)
            if comparison.log_bayes_factor < PROMISING * _required_evidence(sampled):
                return 0.0, 0.0
        if evidence.can_fit_all and evidence.n_responses == 1:
            # The kinship of a tall table comes from its whole Gram matrix, which then also serves
            # the search. Responses that run side by side must not change their shared design.
            self.design.keep_gram(self.design.block(np.arange(self.design.n_features)))
        kinship = self._kinship()
        comparison = MixedModel(evidence, features, kinship).compare(shares)
        excess = _support(comparison) / _required_evidence(kinship) - 1
        weight = 1.0 if for_prediction else round(float(np.clip(1 + excess / DOUBT, 0, 2)) / 2, 3)
        share = self.share(evidence, comparison.features_with, for_prediction) if weight else 0.0
        return share, weight

    def with_equal_noise(self, evidence: Evidence) -> tuple["Background", Evidence]:
        """This background and the evidence, with the rows rescaled to noise of one size.

        The weights of a survey make the noise of heavy rows large, and their rows of X too. That
        would pass for a background (`test_the_weights_of_a_survey_are_no_background`).
        """
        if evidence.variances is None:
            return self, evidence
        variances = evidence.variances
        # The variances have a mean of 1, so this is their mean when each counts by its size.
        has_a_say = variances >= NEGLIGIBLE_ROW * np.mean(variances**2)
        design = filtered(self.design, sparse.diags_array(variances**-0.5, format="csr")[has_a_say])
        if design.freedom < 2:
            return self, evidence
        rescaled = replace(evidence.within(design), efficiency=1.0)
        return self.of(design), rescaled

    def warning(self, found: Summary) -> Warning | None:
        """A warning if a kinship of low rank has left much of the background in the scores."""
        if not self._kinship().rest:
            return None
        effects, noise = found.mean_effects, found.noise
        left = found.evidence.residual_scores(effects * stands_out(effects / noise, len(effects)))
        if (excess := spread(left[self.design.varies]) / noise) <= MAX_INFLATION:
            return None
        return UserWarning(
            f"The scores of features without an effect are still {excess:.1f} times too large, "
            "so some selections may be false. With so many rows and columns, only the leading "
            "directions of a background are allowed for. Fit fewer columns at a time."
        )

    def _kinship(self, is_sampled: bool = False) -> Kinship:
        """The kinship of all the columns, or of SAMPLED_COLUMNS of them."""
        design, varying = self.design, np.flatnonzero(self._has_effect)
        count = self._n_lines
        is_sampled = is_sampled and len(varying) > SAMPLED_COLUMNS
        with self._lock:
            if is_sampled not in self._kinships:
                if is_sampled:  # evenly spread, because neighbouring columns tell much the same
                    places = np.linspace(0, len(varying) - 1, SAMPLED_COLUMNS).astype(int)
                    design, count = design.take(varying[places]), SAMPLED_COLUMNS
                kinship = (
                    Kinship.of(design, np.random.default_rng([self._seed, 2]), count)
                    if self._matrix is None
                    else Kinship.given(design, self._matrix)
                )
                # The loadings of a sample of the columns are of no use for the others.
                self._kinships[is_sampled] = (
                    replace(kinship, loadings=None) if is_sampled else kinship
                )
        return self._kinships[is_sampled]


def _support(comparison: Comparison) -> float:
    """The log Bayes factor of a background, given that the slab learns the sizes of the effects.

    The comparison made each effect pay for a wide slab. But the r of k effects that a background
    replaces are weak, and a slab that gives a narrow component the weight r / k suits them
    better. So a crowd of weak effects is cheap, and a few beside many strong ones are not.
    """
    count = len(comparison.features_without)
    n_weak = max(count - len(comparison.features_with), 0)
    saved = n_weak * WEAK_DISCOUNT + special.xlogy(n_weak, n_weak / max(count, 1))
    return float(comparison.log_bayes_factor - max(saved, 0))


def _required_evidence(kinship: Kinship) -> float:
    """The log prior odds against a background, given the columns alone.

    A background and a crowd of weak effects give y the same covariance. They differ only where the
    rows are related, and in more directions than the crowd can span. Let s be the share of the
    kinship that lies in structure, and e its effective rank. The share that no crowd can mimic is
    then a = s (1 − CROWD / e), or 0 if that is negative. The log odds are CONVINCING (1 − 2a), but
    at least SUFFICIENT.
    """
    distinct = kinship.structured_share * max(1 - CROWD / kinship.effective_rank, 0)
    return max(CONVINCING * (1 - 2 * distinct), SUFFICIENT)


def _shares_up_to(largest: float) -> Floats:
    """SHARES, with their odds scaled down together until none exceeds `largest`."""
    log_odds = special.logit(SHARES)
    return special.expit(log_odds - max(log_odds.max() - special.logit(largest), 0))
