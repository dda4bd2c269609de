"""The selectors that skrw is compared with. Each returns its count of errors on a problem."""

import warnings
from collections.abc import Iterable

import numpy as np
from abess import LinearRegression as Abess
from skglm import MCPRegression
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import Lasso, LassoCV, LogisticRegression
from sklearn.model_selection import GridSearchCV

from benchmarks.scenarios import Array, errors

# A path is left once it selects this many times the true number: errors only grow from there.
PATH_END = 2.5


def tuned_lasso(X: Array, y: Array, beta: Array) -> int:
    return _fewest_errors(Lasso(warm_start=True, tol=1e-3), X, y, beta)


def tuned_mcp(X: Array, y: Array, beta: Array) -> int:
    return _fewest_errors(MCPRegression(warm_start=True), X, y, beta)


def _fewest_errors(model: Lasso | MCPRegression, X: Array, y: Array, beta: Array) -> int:
    """The best penalty on a path, chosen with the truth in hand."""
    X = np.asfortranarray(X)

    def path() -> Iterable[int]:
        for alpha in np.abs(X.T @ y).max() / len(y) * np.geomspace(1, 0.01, 60):
            coef = model.set_params(alpha=alpha).fit(X, y).coef_
            yield errors(coef, beta, X)
            if np.count_nonzero(coef) > PATH_END * np.count_nonzero(beta):
                return

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return min(path())


def lasso_cv(X: Array, y: Array, beta: Array) -> int:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return errors(LassoCV(eps=0.01, tol=1e-3).fit(X, y).coef_, beta, X)


def abess(X: Array, y: Array, beta: Array) -> int:
    return errors(Abess().fit(X, y).coef_, beta, X)


def k_best(X: Array, labels: Array, beta: Array) -> int:
    kept = SelectKBest(k=np.count_nonzero(beta)).fit(X, labels).get_support()
    return errors(kept * (X.T @ (labels - labels.mean())), beta, X)


def l1_logistic_cv(X: Array, labels: Array, beta: Array) -> int:
    model = LogisticRegression(l1_ratio=1, solver="liblinear", tol=1e-2, random_state=0)
    grid = {"C": np.geomspace(0.3, 10, 8) / np.sqrt(len(X))}
    search = GridSearchCV(model, grid, scoring="neg_log_loss", cv=3).fit(X, labels)
    return errors(search.best_estimator_.coef_[0], beta, X)
