"""The innovated transform x -> Ωx, as a step of a Pipeline.

The next step will test the outputs against y on the very rows from which Ω was estimated. If Ω were
fitted to the residuals within classes, it would shrink them by overfitting and leave the chance
differences between the classes whole, which inflates every test. So y is used only to take the
class means out of the columns where they clearly differ, and Ω is otherwise a function of X alone.
"""

from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse, stats
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skrw._design import data_design
from skrw._input import (
    ColumnsMixin,
    Options,
    read_given,
    read_groups,
    read_problem,
    warn_of_missing_code,
    warn_of_other_orders,
)
from skrw._runtime import (
    DefaultsMixin,
    Floats,
    Indices,
    Mask,
    check_option,
    handed_out,
    unchanged_on_error,
)
from skrw.classification._noise import model_noise
from skrw.classification._sample import split_sample
from skrw.stats._marginal import efficiency, levelled, marginal_scores
from skrw.stats._precision import KINDS

# The family-wise level at which a column's class means are taken to differ. Where y is unrelated to
# X, this bounds the chance that y has any influence on the transform.
CLASS_MEANS_LEVEL = 0.01


class InnovatedTransform(
    DefaultsMixin, ColumnsMixin, OneToOneFeatureMixin, TransformerMixin, BaseEstimator
):
    """Multiply by the precision matrix Ω, which makes a sparse signal stand out the most.

    Ω is the inverse of the noise's covariance. Output j is feature j less what the other features
    predict of its noise, scaled so that the noise that remains has a variance of 1.

    Given class labels, `fit` first takes the class means out of the columns that clearly differ
    between the classes, so that strong signals are not mistaken for shared noise. The labels have
    no other influence, so a later step can test the outputs against them. A y of measurements is
    ignored.

    Parameters
    ----------
    precision : "auto", "diagonal", matrix or estimator, default="auto"
        Ω as a dense or sparse matrix, or a covariance estimator to fit on the standardised
        columns. "auto" is `SparsePrecision`, and "diagonal" takes the features to be independent.
    kind : {"innovated", "whitened", "marginal"}, default="innovated"
        Whether to multiply by Ω, by Ω^½ or by the identity.

    Attributes
    ----------
    mean_ : ndarray of shape (n_features,)
        The column means.
    components_ : ndarray or scipy.sparse.csr_array of shape (n_features, n_features)
        `transform` returns ``(X - mean_) @ components_.T``.

    See Also
    --------
    HCThresholdSelector : A selector to put after this step.
    HCThresholdLDA : A classifier that applies the transform itself, where it helps.
    skrw.covariance.SparsePrecision : The default estimator of Ω.
    skrw.stats.innovated_higher_criticism : Tests for any signal, after the same transform.

    References
    ----------
    J. Jin and Z. T. Ke, "Rare and Weak effects in Large-Scale Inference: methods and phase
    diagrams", section 4.1.

    Examples
    --------
    >>> from skrw import InnovatedTransform
    >>> X = [[1.0, 0.0], [-1.0, 0.0]]
    >>> InnovatedTransform([[1.0, 0.5], [0.5, 1.0]]).fit_transform(X)
    array([[ 1. ,  0.5],
           [-1. , -0.5]])
    """

    def __init__(self, precision: Any = "auto", *, kind: str = "innovated") -> None:
        self.precision = precision
        self.kind = kind

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the column means, and Ω unless it is given."""
        check_option("kind", self.kind, KINDS)
        warn_of_other_orders(X=X, y=y)
        is_auto = isinstance(self.precision, str) and self.precision == "auto"
        precision = "diagonal" if is_auto and self.kind == "marginal" else self.precision
        with unchanged_on_error(self):
            data = self._read_array(X, reset=True, ensure_min_samples=2)
            mean, components = _estimate(data, read_groups(y, len(data)), precision, self.kind)
            self.mean_ = mean
            self.components_ = handed_out(components)
        return self

    def transform(self, X: Any) -> Floats:
        """Centre X and apply the transform."""
        check_is_fitted(self)
        return (self.components_ @ (self._read_array(X, reset=False) - self.mean_).T).T


def _estimate(X: Floats, codes: Indices, precision: Any, kind: str) -> tuple[Floats, Any]:
    """The column means and the matrix of the transform, for rows in the classes `codes`."""
    design = data_design(X)
    n, p = design.n_samples, design.n_features
    if codes.any():
        differs = _differs_between_classes(X, codes)  # This warns of a missing code too.
    else:
        warn_of_missing_code(design)
        differs = np.zeros(p, dtype=bool)
    if not differs.any():
        codes = np.zeros_like(codes)
    split = partial(split_sample, design, np.ones(n), design.mean, codes, differs=differs)
    noise = model_noise(split, p, precision)
    sample, matrix = noise.sample, noise.transform(kind)
    if not noise.estimated:
        return sample.centre, matrix
    # A constant column has no estimated unit of noise, so its output is zero.
    standardise = sparse.diags_array(sample.varies / sample.divisor, format="csr")
    # A column with one mean for all classes has n - 1 degrees of freedom, and not the sample's.
    dof_ratios = np.where(differs, 1, (n - 1) / sample.dof)
    rescale = sparse.diags_array(np.sqrt(dof_ratios), format="csr")
    return sample.centre, rescale @ matrix @ standardise


def _differs_between_classes(X: Floats, codes: Indices) -> Mask:
    """The columns whose test against the classes is significant after Bonferroni's correction.

    The test is that of the threshold selectors. It allows for repeated rows, for rows that were
    centred within pairs or batches, and for rare values in rare classes.
    """
    problem = read_problem(X, read_given(X, len(X), codes, Options("classes")))
    z = levelled(problem, marginal_scores(problem.design, problem.target, efficiency(problem)))
    return np.abs(z) >= stats.norm.isf(CLASS_MEANS_LEVEL / 2 / len(z))
