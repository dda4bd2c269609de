"""Programs written against a release keep working, and what it stored opens whole."""

import dataclasses
import json
import pickle
from contextlib import nullcontext
from functools import cache
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import sparse
from sklearn.base import clone

import skrw
from tests.releases.record import behaviour, covariates, frame, public_api

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/api.json"))
LOADERS = {"pickle": lambda path: pickle.loads(path.read_bytes()), "joblib": joblib.load}

pytestmark = [
    pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
    pytest.mark.filterwarnings("ignore:A background was found"),
]


@cache
def facts(release):
    return LOADERS["pickle"](release / "facts.pickle")


def stored(release, kind="pickle"):
    return LOADERS[kind](release / f"objects.{kind}")


def test_every_released_call_still_binds_with_the_same_defaults(release):
    today = public_api()
    for name, then in json.loads((release / "api.json").read_text()).items():
        assert name in today, name
        positional = [p for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert today[name][: len(positional)] == positional, name
        defaults = {parameter: default for parameter, _, default in today[name]}
        for parameter, _, default in then:
            assert defaults.pop(parameter) == default, (name, parameter)
        optional = {p[0] for p in today[name] if p[2] is not None or p[1].startswith("VAR")}
        assert set(defaults) <= optional, name


@pytest.mark.parametrize("kind", LOADERS)
def test_stored_objects_open_whole_and_behave_as_they_did(release, kind):
    for name, thing in stored(release, kind).items():
        then = facts(release)[name]
        for attribute, value in then["state"].items():
            now = getattr(thing, attribute)
            if attribute.startswith("signals"):  # the table may have gained columns
                now = {column: now[column] for column in value}
            assert_equal(*(x.toarray() if sparse.issparse(x) else x for x in (now, value)), name)
        now = behaviour(thing, facts(release)["X"][:5]) if then["behaviour"] else {}
        for method, value in then["behaviour"].items():
            (assert_allclose if value.dtype.kind == "f" else assert_array_equal)(now[method], value)


def test_stored_estimators_print_clone_and_fit_again_with_todays_defaults(release):
    X, y = facts(release)["X"], facts(release)["y"]
    for name, old in stored(release).items():
        if not hasattr(old, "fit"):
            continue
        then, params = facts(release)[name], old.get_params()
        assert repr(old).split() == then["repr"].split()
        given = {key: value for key, value in then["state"].items() if key in params}
        assert_equal(clone(old).get_params(), type(old)(**given).get_params())
        others = [covariates(len(y))] if "covariate_coef_" in then["state"] else []
        data = frame(X) if "feature_names_in_" in then["state"] else X
        fresh = clone(old).fit(data, y > 0 if "classes_" in then["state"] else y, *others)
        assert set(then["state"]) <= set(dir(fresh)), name


def test_stored_results_print_and_copy(release):
    for thing in filter(dataclasses.is_dataclass, stored(release).values()):
        assert repr(dataclasses.replace(thing)) == repr(thing)


def test_stored_fits_can_be_drawn(release):
    objects = stored(release)
    by_estimator = skrw.plot.SelectionDisplay.from_estimator(objects["selector"])
    by_result = skrw.plot.SelectionDisplay.from_result(objects["result"])
    assert np.isin([0, 1, 7], by_estimator.features_).all()
    assert np.isin([0, 1, 7], by_result.features_).all()
    is_stored = int(release.name) >= 4
    with nullcontext() if is_stored else pytest.raises(AttributeError, match="Refit"):
        skrw.plot.ImportanceDisplay.from_estimator(objects["selector"])


def test_stored_fits_have_a_link_and_levels(release):
    fits = [thing for thing in stored(release).values() if hasattr(thing, "credible_sets_")]
    found = {(fit.link_, bool(fit.level_coef_)) for fit in fits}
    if int(release.name) < 4:
        assert found == {("identity", False)}
    else:
        assert {link for link, _ in found} == {"identity", "log", "logit"}
        assert ("identity", True) in found
    assert not any(fit.assume_linear for fit in fits)


def test_stored_fits_gain_a_table_of_their_signals(release):
    objects = stored(release)
    for table in (objects["selector"].signals_, objects["result"].signals):
        assert table["feature"].tolist() == [0, 1, 7]
        assert np.isnan(table["coef_std"]).tolist() == [int(release.name) < 3] * 3
        assert table["probability"] == pytest.approx(1, abs=0.01)
    assert objects["selector"].group_share_ == objects["selector"].serial_correlation_ == 0
    assert objects["selector"].background_ == objects["result"].background == 0
