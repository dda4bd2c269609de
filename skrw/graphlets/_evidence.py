"""One response's regression as the sampler sees it.

That is the whitened design, the scores X'y, the degrees of freedom and the prior weights of the
features. With data it is also the response itself, and its corrections for heavy tails.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from skrw._design import MAX_EXACT, DataDesign, Design
from skrw._runtime import Floats, Indices, Mask
from skrw.graphlets import _tails

# The noise is at least this share of |y|. A perfect fit then has an energy of 1e12, at which
# float64 still resolves the difference that one more feature makes.
MIN_NOISE = 1e-6
# Sums of squares of a response within this factor of 1 neither overflow nor underflow.
MAX_SCALE = 1e151
# Outliers are judged only with this many rows beyond two for each effect. With fewer, a robust
# estimate of σ is too rough.
MIN_SPARE_ROWS = 50
# A y in which one value fills more than this share of the rows is discrete, and is not clipped. The
# rare values of a count or an indicator are its signal.
MAX_TIED_SHARE = 0.1
# Where most of y has one value, as for a class, this many of the other rows count as noise however
# well they are fitted: among rare columns, some will single out any few rows.
CHANCE_ROWS = 3.0
# When whole fits are compared, an effect pays this in log odds for its unknown size. That is about
# the Occam factor of the slab for an effect with a z-score of 5 to 10.
SLAB_PENALTY = 3.3
# A weak effect pays only this, under the slab's narrowest component: with the score z, its log
# Bayes factor is about z²/2 less this.
LINE_PENALTY = 1.65
# The median size of p scores is about as precise as a standard deviation from this share of p
# independent ones, since the scores are correlated. The value is a convention.
INDEPENDENT_SCORES = 0.1


def check_scale(values: Floats, noise: float | None) -> None:
    """Refuse a response or scores, or a given noise, whose squares float64 cannot hold."""
    largest = float(np.abs(values).max())
    unit = largest if noise is None else noise
    if max(largest, unit, 1 / unit, largest / unit) > MAX_SCALE:
        given = "" if noise is None else f" against a noise_std of {noise:.1g}"
        raise ValueError(f"y, of size {largest:.1g}{given}, cannot be squared. Rescale it.")


def spread(scores: Floats) -> float:
    """The standard deviation of normal scores around 0, which a few effects do not move."""
    return float(np.median(np.abs(scores)) / special.ndtri(0.75))


def stands_out(z: Floats, n_features: int) -> Mask:
    """Whether each z-score lies beyond what noise reaches among so many features."""
    return z**2 > 2 * np.log(n_features)


@dataclass(frozen=True)
class Evidence:
    """Scores of the standardised columns. Without a `response`, the noise must be given."""

    # The regression.
    design: Design
    scores: Floats  # X'y
    noise: float | None  # σ, if it is given and not sampled
    response: Floats | None = None  # y, whitened as the columns are
    clipped: Floats | None = None  # the y behind `scores`, in which outliers have been cut back

    # What the values of y allow.
    is_discrete: bool = True
    least_share: float = 0.0  # No fit counts as leaving less than this share of y'y unexplained.
    entropy: float = np.inf  # For an indicator, this is the log of the number of its arrangements.
    may_clip: bool = True  # whether outliers are still to be cut back

    # What whitening has done.
    efficiency: float = 1.0  # the effective sample size, as a share of the rows
    variances: Floats | None = None  # each row's relative variance, if weights make them unequal
    level_sizes: Floats | float = 1.0  # of each row's noise, by the levels of the covariates
    plain: Design | None = None  # the columns before whitening, if `design` was whitened
    white_share: float = 1.0  # the variance of the whitened noise, over that of the plain noise
    background_variances: Floats | float = 0.0  # the variance of each column's tiny effect, over σ²

    # The prior. Read it through `log_prior` and `n_choices`.
    _log_prior: Floats | None = None
    columns: Indices | None = None  # with further terms, the columns of X that each belongs to
    _n_choices: float | None = None

    known_penalties: Floats | None = None  # `tail_penalties`, if the likelihood gives them exactly
    n_responses: int = 1  # the responses of the fit, which share the work that it may take
    shapes: dict[int, Floats] = field(default_factory=dict)  # a cache for `tail_penalties`

    @classmethod
    def from_data(
        cls,
        design: DataDesign,
        centred: Floats,
        noise: float | None,
        observed: Floats | None = None,
    ) -> "Evidence":
        """The evidence of y, or of a working response that was made from the `observed` y."""
        check_scale(centred, noise)
        values = centred if observed is None else observed
        n, counts = len(values), np.unique(values, return_counts=True)[1]
        rest, y = n - counts.max(), design.whiten(centred)
        least = min(CHANCE_ROWS / rest, 1) if 2 * rest <= n and observed is None else 0.0
        entropy = (
            -np.log(n + 1) - special.betaln(rest + 1, n - rest + 1) if len(counts) == 2 else np.inf
        )
        is_discrete = counts.max() > MAX_TIED_SHARE * n
        return cls(
            design, design.correlate(y), noise, y, y, is_discrete, least, entropy
        )._resolvable()

    @classmethod
    def from_scores(cls, design: Design, scores: Floats, noise: float) -> "Evidence":
        check_scale(scores, noise)
        return cls(design, scores, noise)._resolvable()

    def weighted(self, prior_weights: Floats | None) -> "Evidence":
        """The evidence with these relative odds of the features. Their mean becomes 1."""
        if prior_weights is None:
            return self
        varies = self.design.varies
        mean = prior_weights[varies].sum() / max(varies.sum(), 1)
        with np.errstate(divide="ignore"):
            return replace(self, _log_prior=np.log(prior_weights / (mean or 1)))

    def penalised(self, penalties: Floats) -> "Evidence":
        """The evidence with the log odds of each feature lowered by so much."""
        return replace(self, _log_prior=self.log_prior - penalties)

    def with_terms(self, columns: Indices, log_prior: Floats, n_choices: float) -> "Evidence":
        """The evidence under the hierarchical prior, in which features belong to `columns`."""
        return replace(self, columns=columns, _log_prior=log_prior, _n_choices=n_choices)

    @property
    def is_term(self) -> Mask:
        """Marks the features that are further terms, and not the line of a column."""
        if self.columns is None:
            return np.zeros(len(self.scores), dtype=bool)
        return self.columns[:, 0] != np.arange(len(self.scores))

    @property
    def n_choices(self) -> float:
        """The number of ways in which one more column could enter: p, if it has only its line."""
        return max(float(self._n_choices or self.design.varies.sum()), 1.0)

    @property
    def log_prior(self) -> Floats:
        """What each feature adds to the log odds of an effect."""
        return np.zeros(len(self.scores)) if self._log_prior is None else self._log_prior

    @property
    def data(self) -> tuple[DataDesign, Floats]:
        """The design and the clipped response, of evidence that has them."""
        assert isinstance(self.design, DataDesign)
        assert self.clipped is not None
        return self.design, self.clipped

    def within(self, design: DataDesign, white: float = 1.0) -> "Evidence":
        """The same response under a further whitening, which multiplies σ² by `white`."""
        own, y = self.data
        y = design.whiten(y, own.depth)
        return replace(
            self,
            design=design,
            scores=self.scores if design.depth == own.depth else design.correlate(y),
            noise=self.noise and self.noise * white**0.5,
            response=y,
            clipped=y,
            plain=self.plain or own,
            white_share=self.white_share * white,
            shapes={},
        )._resolvable()

    def with_clipped(self, clipped: Floats) -> "Evidence":
        """The evidence of this response, in which outliers have been cut back."""
        design, y = self.data
        if np.array_equal(clipped, y):
            return self
        return replace(self, scores=design.correlate(clipped), clipped=clipped)

    def _resolvable(self) -> "Evidence":
        """The evidence with a given σ raised to what float64 can resolve beside the scores."""
        least = MIN_NOISE * float(np.abs(self.scores).max())
        return self if self.noise is None else replace(self, noise=max(self.noise, least))

    @cached_property
    def total(self) -> float:
        """The sum of squares that there is to explain; 0 where it is unknown."""
        return 0.0 if self.clipped is None else float(self.clipped @ self.clipped)

    @property
    def freedom(self) -> float:
        """The effective degrees of freedom of the noise. Scores alone have infinitely many."""
        if not isinstance(self.design, DataDesign):
            return np.inf
        return max(self.efficiency * self.design.freedom, 1)

    @property
    def can_fit_all(self) -> bool:
        """Whether all the features can be fitted at once, with rows to spare and in good time."""
        return self.design.n_features <= min(self.freedom / 2, MAX_EXACT)

    @property
    def max_effects(self) -> int:
        """The most effects: half the rows, and no more than y has the information to name."""
        p = max(int(self.design.varies.sum()), 1)
        return int(min(self.freedom / 2 + 1, p, max(self.entropy / np.log(p + 1), 2)))

    @property
    def first_noise(self) -> float:
        """The noise if there is no effect."""
        return self.noise or float(np.sqrt(self.total / self.freedom))

    @property
    def noise_error(self) -> float:
        """The relative standard error of the noise, or of the scores' spread if it is given."""
        return float(
            (INDEPENDENT_SCORES * self.design.n_features if self.noise else 2 * self.freedom)
            ** -0.5
        )

    @property
    def least_noise(self) -> float:
        """The smallest σ that a fit may claim."""
        return float(np.sqrt(self.total * max(MIN_NOISE**2, self.least_share / self.freedom)))

    def log_likelihood(self, unexplained: Floats, noise: float) -> Floats:
        """The log likelihood of fits that leave these residual sums of squares, up to a constant.

        If σ is given it is −RSS / 2σ², with σ = `noise`. Otherwise it is the profile likelihood
        −(n/2) log RSS, except that the σ at which it is taken never falls below `least_noise`.
        """
        if self.noise:
            return -unexplained / (2 * noise**2)
        squares = np.maximum(unexplained, self.freedom * self.least_noise**2)
        return -self.freedom / 2 * (np.log(squares) + np.maximum(unexplained, 0) / squares)

    def residual_scores(self, effects: Floats) -> Floats:
        used = np.flatnonzero(effects)
        return self.scores - self.design.gram_dot(effects[used], used)

    def residual(self, effects: Floats) -> Floats:
        (design, y), used = self.data, np.flatnonzero(effects)
        return y - design.combine(effects[used], used)

    def tail_penalties(self, features: Indices, effects: Floats) -> Floats:
        """The log odds that each feature must make up because the noise is not normal."""
        if self.known_penalties is not None:
            return self.known_penalties[features]
        if self.clipped is None:
            return np.zeros(len(features))
        design, y = self.data
        least = self.least_noise * np.sqrt(self.freedom / len(y))
        # A column that fits the rare values of y takes them out of the residual.
        samples = [self.residual(effects), *([y] if self.least_share and effects.any() else [])]
        return _tails.overstatement(
            design, features, samples, least, self.variances, self.efficiency, self.shapes
        )

    def without_outliers(self, features: Indices) -> "Evidence":
        """The evidence once the outliers that a fit on `features` leaves are cut back.

        One wild value would otherwise inflate the noise, or be fitted by a skewed column.
        """
        design, y = self.design, self.response
        is_measured = not (self.noise or self.is_discrete)
        if y is None or not (is_measured and self.may_clip and isinstance(design, DataDesign)):
            return self
        if self.freedom - 2 * len(features) < MIN_SPARE_ROWS:
            return self
        clipped = _tails.huber_response(design, features, y, self.variances, self.least_noise)
        return self.with_clipped(clipped)
