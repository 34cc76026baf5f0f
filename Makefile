PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
PYTEST := -m pytest -q -n auto --maxprocesses 4 --dist worksteal
BENCHMARKS := first_run monthly_windows large_problems limits mandates confidence hard_problems engine plans accounts reading bets false_alarms

.PHONY: demo docs test test-lowest bench clean

demo: .venv/installed
	$(BIN)/rck-alloc backtest

# --strict fails on a broken link or anchor. A faulty docstring is only logged, so we look for that.
# Ruff must be on the PATH, to lay out long signatures.
docs: .venv/installed-docs
	log=$$(PATH="$(CURDIR)/$(BIN):$$PATH" zensical build --strict --clean 2>&1); status=$$?; echo "$$log"; \
	test $$status = 0 && ! echo "$$log" | grep -q '^griffe:'
	@echo "To read and search it: $(PYTHON) -m http.server --bind 127.0.0.1 --directory site"

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/python $(PYTEST)

# skfolio needs a newer CVXPY, Clarabel and SciPy than the package does, so those get a second run.
test-lowest: export VIRTUAL_ENV := $(CURDIR)/$(LOWEST)
test-lowest: export NUMBA_CACHE_DIR := $(CURDIR)/$(LOWEST)/numba
test-lowest: export OMP_NUM_THREADS := 1
test-lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --resolution lowest-direct --editable ".[dev]"
	$(LOWEST)/bin/python $(PYTEST)
	$(BIN)/uv pip uninstall --quiet skfolio cvxpy cvxpy-base clarabel scipy
	$(BIN)/uv pip install --quiet --resolution lowest-direct --editable .
	$(LOWEST)/bin/python $(PYTEST) $(addprefix tests/,solvers risk estimators cli engine/test_backtest.py)

bench: export PYTHONDONTWRITEBYTECODE :=
bench: .venv/installed-dev
	for name in $(BENCHMARKS); do echo "== $$name"; $(BIN)/python -m benchmarks.$$name || exit; done

clean:
	rm -rf .venv $(LOWEST) site .cache .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@ .venv/installed .venv/installed-docs
