"""Numbers, dates and codes as people write them, in `fit` and in later batches."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline

from skrw import GraphletScreeningSelector, HardThresholdSelector

N = 400
RNG = np.random.default_rng(0)
AMOUNT = np.round(RNG.normal(0, 40_000, N), 2)
WHEN = pd.Timestamp("2020-01-01") + pd.to_timedelta(RNG.integers(24 * 60 * 900, size=N), "min")
OTHER = RNG.normal(size=N)
Y = AMOUNT / 40_000 + OTHER + RNG.normal(size=N) / 2
ARABIC = str.maketrans("0123456789", "٠١٢٣٤٥٦٧٨٩")


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


SPELLINGS = {
    "thousands": "{:,.2f}".format,
    "dollars": "${:.2f}".format,
    "sign first": lambda v: f"{'-' * (v < 0)}${abs(v):,.2f}",
    "code": "USD {:,.2f}".format,
    "decimal comma": lambda v: f"{v:.2f}".replace(".", ","),
    "euros": lambda v: european(v) + "\u00a0€",
    "spaces": lambda v: f"{v:,.2f}".replace(",", "\u202f").replace(".", ","),
    "swiss": lambda v: f"{v:,.2f}".replace(",", "\u2019"),
    "per cent": "{:.2f}%".format,
    "unit": "{:.2f} kg".format,
    "square metres": "{:.2f} m²".format,
    "minus": lambda v: f"{v:.2f}".replace("-", "\u2212"),
    "brackets": lambda v: f"(${-v:,.2f})" if v < 0 else f"${v:,.2f}",
    "trailing": lambda v: f"{abs(v):,.2f}{'-' * (v < 0)}",
    "digits": lambda v: f"{v:,.2f}".translate(ARABIC),
}


def keeping_all(**settings):
    return GraphletScreeningSelector(fixed_features=[0], **settings)


def read(cells, library=pd.DataFrame):
    X = library({"cells": list(cells), "other": OTHER})
    return keeping_all().fit(X, Y).transform(X)["cells"]


def through_csv(frame, reader=pd.read_csv):
    return reader(io.StringIO(frame.to_csv(index=False)))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_amounts(spelling):
    assert_array_equal(read(map(SPELLINGS[spelling], AMOUNT.tolist())), AMOUNT)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("stray", ["?", "", " ", "NA", "#DIV/0!", "null", "see note"])
def test_a_stray_cell_is_a_gap_and_the_column_stays_a_signal(stray, library):
    X = library({"amount": [stray, *map(str, AMOUNT[1:])], "other": OTHER})
    with pytest.warns(UserWarning, match=f"'amount' of X is read as numbers. 1 of .*{stray}"):
        fit = GraphletScreeningSelector().fit(X, Y)
    clean = pd.DataFrame({"amount": np.r_[np.nan, AMOUNT[1:]], "other": OTHER})
    expected = GraphletScreeningSelector(missing="keep").fit(clean, Y)
    assert_allclose(fit.coef_, expected.coef_)
    assert_allclose(fit.predict(clean), expected.predict(clean))


def test_gaps_in_other_columns_are_still_refused():
    X = pd.DataFrame({"amount": [f"${v}" for v in AMOUNT], "other": OTHER})
    fit, gappy = GraphletScreeningSelector().fit(X, Y), X.assign(other=np.r_[np.nan, OTHER[1:]])
    for call in (fit.predict, fit.transform, lambda X: fit.fit(X, Y)):
        with pytest.raises(ValueError, match="NaN, in the column 'other'"):
            call(gappy)


def test_an_ambiguous_comma_gets_a_warning_that_says_what_was_assumed():
    with pytest.warns(UserWarning, match="'1,000' is read as 1000"):
        assert_array_equal(read(f"1,{k:03}" for k in range(N)), 1000 + np.arange(N))


def test_a_later_batch_is_read_by_the_spelling_of_fit():
    X = pd.DataFrame({"cells": list(map(european, AMOUNT)), "other": OTHER})
    batch = pd.DataFrame({"cells": ["1.234", "?", "0,5"], "other": 0.0})
    assert_array_equal(keeping_all().fit(X, Y).transform(batch)["cells"], [1234, np.nan, 0.5])


def test_two_units_in_one_column_get_a_warning():
    with pytest.warns(UserWarning, match="'cells' of X mostly holds numbers, but also '.* g'"):
        assert read(f"{k} {'kg' if k % 4 else 'g'}" for k in range(N)).dtype == "category"


@pytest.mark.parametrize("form", ["c{}", "shop {}", "3_{}", "1-{}", "{}/7", "{0}-B-{0}"])
def test_codes_are_a_factor_without_a_warning(form):
    assert len(read(form.format(k % 50) for k in range(N)).cat.categories) == 50


def test_a_categorical_of_written_numbers_is_never_parsed():
    X = pd.DataFrame({"cells": pd.Categorical([f"${k % 50}" for k in range(N)]), "other": OTHER})
    assert keeping_all().fit(X, Y).transform(X)["cells"].dtype == "category"


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%MZ",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%y-%m-%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d-%b-%y %H:%M",
        "%a, %d %b %Y %H:%M:%S +0000",
        "%B %d, %Y %H:%M",
    ],
)
def test_every_form_of_date_gives_its_days(form):
    days = (WHEN - pd.Timestamp(0)) / pd.Timedelta(days=1)
    assert_allclose(read(WHEN.strftime(form)), days, atol=1e-9, rtol=0)


@pytest.mark.parametrize("kind", ["few", "unsettled"])
def test_dates_that_stay_a_factor_get_a_warning_despite_a_blank(kind):
    few = (f"2021-03-{1 + k % 20:02}" for k in range(1, N))
    unsettled = (f"{1 + k % 12:02}/{1 + k % 11:02}/{2000 + k % 23}" for k in range(1, N))
    with pytest.warns(UserWarning, match="'cells'. of X seem to hold dates written as strings"):
        assert read(["", *(few if kind == "few" else unsettled)]).dtype == "category"


def test_the_selectors_for_numbers_read_amounts_too():
    X = pd.DataFrame({"amount": [f"${v:,}" for v in AMOUNT], "other": OTHER})
    expected = HardThresholdSelector().fit(np.c_[AMOUNT, OTHER], Y).coef_
    assert_allclose(HardThresholdSelector().fit(X, Y).coef_, expected)


def test_text_in_a_later_batch_is_ignored_read_or_named():
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"amount": AMOUNT, "idle": rng.normal(size=N), "other": OTHER})
    fit = GraphletScreeningSelector().fit(X, Y)
    written = X.assign(amount=[f"${v:,}" for v in AMOUNT], idle="unknown")
    assert_array_equal(fit.transform(written), fit.transform(X))
    assert_allclose(fit.predict(written), fit.predict(X))
    with pytest.raises(ValueError, match="'amount' of X holds strings such as '3_21'"):
        fit.transform(X.assign(amount="3_21"))


def test_dates_that_were_parsed_for_fit_may_come_as_text_later():
    X = pd.DataFrame({"when": WHEN, "other": OTHER})
    fit = keeping_all().fit(X, Y)
    assert_allclose(fit.transform(through_csv(X)), fit.transform(X))


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_digit_strings_leave_transform_as_numbers(output):
    X = pd.DataFrame({"amount": AMOUNT.astype(str), "other": OTHER})
    kept = np.asarray(GraphletScreeningSelector().set_output(transform=output).fit_transform(X, Y))
    assert (kept.dtype, kept[:, 0].tolist()) == (float, AMOUNT.tolist())


@pytest.mark.parametrize("served", ["strings", "csv", "polars", "polars csv"])
def test_postcodes_keep_their_training_categories(served):
    rng = np.random.default_rng(1)
    codes = rng.integers(12, size=N)
    y = rng.normal(0, 2, 12)[codes] + (OTHER > 0) + Y / 10
    plain = pd.DataFrame(
        {"zip": [f"0{2100 + k}" for k in codes], "sign": np.where(OTHER > 0, *"ab")}
    )
    X = plain.astype({"zip": "category"})
    trees = HistGradientBoostingRegressor(max_iter=20)
    model = make_pipeline(GraphletScreeningSelector(), trees).fit(X, y)
    batch = {
        "strings": plain,
        "csv": through_csv(plain),
        "polars": pl.DataFrame(plain.to_dict("list")),
        "polars csv": through_csv(plain, pl.read_csv),
    }[served]
    assert list(model[0].transform(batch)["zip"]) == list(plain["zip"])
    assert_allclose(model.predict(batch), model.predict(X))


def test_a_level_that_read_csv_made_a_number_is_found_unless_two_fit():
    def served(levels):
        X = pd.DataFrame({"cells": np.resize(levels, N), "other": OTHER})
        return keeping_all().fit(X, Y).transform(through_csv(X[:2]))["cells"].tolist()

    assert served(["01", "10", "X"]) == ["01", "10"]
    with pytest.warns(UserWarning, match="1 could stand for several"):
        assert pd.isna(served(["01", "10", "1", "X"])[0])


def test_a_file_that_was_read_with_the_wrong_separator_is_told_so():
    frame = pd.read_csv(io.StringIO(pd.DataFrame({"a": OTHER, "y": Y}).to_csv(sep=";")))
    with pytest.raises(ValueError, match="right separator"):
        GraphletScreeningSelector().fit(frame.iloc[:, :-1], frame.iloc[:, -1])


@pytest.mark.filterwarnings("ignore:The number of unique classes")
def test_amounts_among_the_covariates_or_in_y_get_a_warning():
    X, amounts = np.c_[OTHER, AMOUNT], [f"${k % 250:,}" for k in range(N)]
    with pytest.warns(UserWarning, match="covariates holds strings such as .* amounts"):
        HardThresholdSelector().fit(X, Y, covariates=amounts)
    with pytest.warns(UserWarning, match="most are distinct numbers"):
        HardThresholdSelector(threshold=0).fit(X, amounts)


def test_a_y_of_durations_is_days():
    X, y = np.c_[OTHER, AMOUNT], pd.to_timedelta(Y, "D")
    fit, plain = (GraphletScreeningSelector().fit(X, each) for each in (y, Y))
    assert_allclose(fit.coef_, plain.coef_)
    assert fit.score(X, y) == pytest.approx(plain.score(X, Y))


@pytest.mark.parametrize("library", [pl.DataFrame, pa.table])
def test_reordered_columns_are_refused(library):
    fit = GraphletScreeningSelector().fit(library({"a": AMOUNT, "b": OTHER}), Y)
    with pytest.raises(ValueError, match="same order as they were in fit"):
        fit.predict(library({"b": OTHER, "a": AMOUNT}))


def test_infinity_is_named_and_gaps_come_back_from_inverse_transform():
    X = pd.DataFrame({"a": np.r_[np.nan, AMOUNT[1:]], "b": OTHER})
    fit = GraphletScreeningSelector(missing="keep").fit(X, Y)
    assert_array_equal(fit.inverse_transform(fit.transform(X)), X)
    with pytest.raises(ValueError, match="infinity, in the column 'b'"):
        fit.fit(X.assign(b=np.inf), Y)


@pytest.mark.parametrize(
    "cells",
    [
        pd.date_range("1980", periods=N, freq="MS").strftime("%d/%m/%y"),
        pd.date_range("1945-01-13", periods=N, freq="50D").strftime("%d/%m/%y"),
    ],
    ids=["first of the month", "births"],
)
def test_dates_that_could_mean_two_things_stay_a_factor_with_a_warning(cells):
    with pytest.warns(UserWarning, match="seem to hold dates"):
        assert read(cells).dtype == "category"


def test_a_multiple_is_not_dropped_and_only_brackets_around_a_number_negate_it():
    with pytest.warns(UserWarning, match="'1.5K', '12.3.'"):
        found = read(["1.5K", "12(3)", *map(str, range(2, N))])
    assert_array_equal(found, [np.nan, np.nan, *range(2, N)])


def test_a_later_batch_that_changes_its_order_or_gains_a_unit_gets_a_warning():
    X = pd.DataFrame({"cells": WHEN.strftime("%Y-%m-%d"), "other": OTHER})
    fit = keeping_all().fit(X, Y)
    with pytest.warns(UserWarning, match="'03/04/2021', are not"):
        fit.transform(X[:1].assign(cells="03/04/2021"))
    with pytest.warns(UserWarning, match="'other' of X now has the unit '%'"):
        fit.transform(X[:1].assign(other="5%"))
