PYTHON ?= python3
NEWEST_PYTHON ?= 3.15
BIN := .venv/bin
# The folder of the public data sets. Without it, the tests and benchmarks that need them are left out.
DATA ?= $(SKRW_DATA)
BENCHMARKS ?= steady additive survival recipes frames bent tables rows priors trust selection background covariates \
    summary real_data scale testing classification series clusters sets

export SKRW_DATA := $(DATA)
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
export MKL_NUM_THREADS := 1

.PHONY: demo test test-oldest test-newest newest-python test-install check-accuracy lint docs bench paper

demo: .venv/demo.stamp
	$(BIN)/python -m benchmarks.demo

test: .venv/test.stamp
	$(BIN)/pytest --quiet --numprocesses auto

# Two versions of Numba overwrite each other's cache, so these environments have their own.
test-oldest: .venv-oldest/stamp
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-oldest/numba .venv-oldest/bin/pytest --quiet --numprocesses auto

# The libraries are upgraded on every run, so that the environment stays the newest.
test-newest: newest-python
	.venv-newest/bin/python -m pip install --quiet --no-compile --only-binary :all: \
	    --upgrade --upgrade-strategy eager --editable . --group test
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-newest/numba .venv-newest/bin/pytest --quiet --numprocesses auto

test-install:
	PYTHON=$(PYTHON) bash .ci/install

# ONLY="planted rows" runs some of its sections.
check-accuracy: .venv/test.stamp
	$(BIN)/python -m benchmarks.accuracy $(if $(DATA),--data $(DATA)) $(if $(ONLY),--only $(ONLY))

lint: .venv/lint.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs.stamp
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

bench: .venv/bench.stamp
	for name in $(BENCHMARKS); do \
	    $(BIN)/python -m benchmarks.$$name $(if $(DATA),--data $(DATA)) || exit 1; \
	done

paper: .venv/paper.stamp
	$(BIN)/python -m benchmarks.paper

newest-python:
	test -x .venv-newest/bin/python$(NEWEST_PYTHON) || micromamba create --quiet --yes \
	    --prefix $(CURDIR)/.venv-newest --override-channels --channel conda-forge \
	    python=$(NEWEST_PYTHON) pip

.PRECIOUS: %/bin/pip
%/bin/pip:
	$(PYTHON) -m venv $*
	$@ install --quiet "pip>=25.1"

# One stamp for each dependency group, so that a target installs only what it needs.
.venv/%.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable . --group $*
	touch $@

# Every lower bound in pyproject.toml, as an exact version. The oldest scikit-learn reads the names
# of columns through a protocol that polars 1.40 deprecates and polars 2 removes. The newest pyarrow
# needs NumPy 2, and the oldest Dask keeps its frames in a package of their own.
.venv-oldest/stamp: pyproject.toml | .venv-oldest/bin/pip
	.venv-oldest/bin/pip install --quiet --no-compile --editable . --group test "polars<1.40" \
	    "pyarrow<22" dask-expr $$(grep -oE '[a-z-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/')
	touch $@
