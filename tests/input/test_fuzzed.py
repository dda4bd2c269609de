"""Any frame and any options end in a finite fit, or in an error that names the cause."""

import re
import traceback

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skrw
from skrw._input.reader._written import guess_dates, guess_numbers, tidy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

COLUMNS = {
    "numbers": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.lognormal(0, 3, n),
    "counts": lambda rng, n: rng.poisson(0.3, n),
    "flags": lambda rng, n: rng.random(n) < 0.2,
    "constant": lambda rng, n: np.full(n, 7.0),
    "empty": lambda rng, n: np.full(n, np.nan),
    "no strings": lambda rng, n: np.full(n, None),
    "markers": lambda rng, n: rng.choice(["?", "", "N/A"], n),
    "levels": lambda rng, n: rng.choice(list("abc"), n),
    "identifiers": lambda rng, n: [f"row {k}" for k in range(n)],
    "categories": lambda rng, n: pd.Categorical(rng.integers(4, size=n)),
    "postcodes": lambda rng, n: pd.Categorical(rng.choice(["01", "02", "10"], n)),
    "amounts": lambda rng, n: [f"${value:,.2f}" for value in rng.normal(0, 5000, n)],
    "dates": lambda rng, n: np.datetime64("2020", "s") + rng.integers(10**8, size=n),
    "written dates": lambda rng, n: (
        np.datetime64("2020-01-01") + rng.integers(900, size=n)
    ).astype(str),
    "durations": lambda rng, n: rng.integers(10**6, size=n).astype("m8[s]"),
}
TARGETS = {
    "numbers": lambda rng, t: t + rng.normal(size=len(t)),
    "prices": lambda rng, t: np.exp(t + rng.normal(size=len(t))),
    "claims": lambda rng, t: (t > 0.5) * rng.lognormal(size=len(t)),
    "two classes": lambda rng, t: t + rng.normal(size=len(t)) > 0,
    "three classes": lambda rng, t: np.array(list("xyz"))[np.digitize(t, [-0.5, 0.5])],
}
OPTIONS = {
    "missing": st.sampled_from(["keep", "keep", "mean", "raise"]),
    "fixed_features": st.sampled_from([None, [0], [1]]),
    "n_features_to_select": st.sampled_from([None, "auto", 2]),
    "assume_linear": st.booleans(),
    "fdr": st.sampled_from([None, 0.2]),
}
ROWS = {
    "sample_weight": lambda rng, n: rng.integers(3, size=n),
    "groups": lambda rng, n: np.arange(n) // 3,
    "times": lambda rng, n: rng.random(n),
    "covariates": lambda rng, n: rng.normal(size=n),
}


@st.composite
def problems(draw):
    rng, n = np.random.default_rng(draw(st.integers(0, 99))), draw(st.sampled_from([4, 12, 150]))
    kinds = draw(st.lists(st.sampled_from(list(COLUMNS)), min_size=1, max_size=4))
    X = pd.DataFrame({f"{kind} {k}": COLUMNS[kind](rng, n) for k, kind in enumerate(kinds)})
    X["true"] = rng.normal(size=n)
    y = TARGETS[draw(st.sampled_from(list(TARGETS)))](rng, X["true"].to_numpy())
    share = draw(st.sampled_from([0, 0, 0.2, 0.95]))
    for name in X.select_dtypes(exclude=bool):
        X[name] = X[name].mask(rng.random(n) < share)
    rows = draw(st.sets(st.sampled_from(list(ROWS)), max_size=2))
    X = pl.from_pandas(X) if draw(st.booleans()) else X
    return X, y, {name: ROWS[name](rng, n) for name in sorted(rows)}


def names_its_cause(error):
    """Whether skrw raised the error itself, and says which argument is at fault."""
    origin = traceback.extract_tb(error.__traceback__)[-1]
    return origin.line.startswith("raise") and re.search(
        r"\b(X|y|\w+_\w+|covariates|groups)\b", str(error)
    )


@settings(max_examples=150)
@given(problems(), st.fixed_dictionaries(OPTIONS))
def test_a_selector_fits_or_names_the_cause(problem, options):
    X, y, rows = problem
    kind = "continuous" if y.dtype.kind == "f" else "classes"
    selector = skrw.GraphletScreeningSelector(target_type=kind, **options)
    try:
        selector.fit(X, y, **rows)
    except ValueError as error:
        if not names_its_cause(error):
            raise
        return
    scores = selector.predict(X) if kind == "continuous" else selector.predict_proba(X)
    for values in (scores, selector.inclusion_probabilities_, selector.feature_importances_):
        assert np.isfinite(values).all()
    assert selector.transform(X[:1]).shape[1] == selector.support_.sum()


@settings(max_examples=300)
@given(st.lists(st.text("0123456789,.-+()$€%e/: '²٣\u2212marTZ", max_size=12), max_size=4))
def test_any_text_is_a_finite_number_a_date_or_neither(cells):
    texts = list(map(tidy, cells))
    assert all(value is None or np.isfinite(value) for value in guess_numbers(texts).values)
    assert len(guess_dates(texts).values) == len(texts)
