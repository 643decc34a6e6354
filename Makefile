PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-pymc lint notebooks

demo: $(VENV)/.has-package
	$(BIN)/bayes-irl demo

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow"

test-slow: $(VENV)/.has-test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow

# The slow tests, and those that meet PyMC, ArviZ or nutpie: what CI runs on the second generation.
test-pymc: $(VENV)/.has-test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "slow or pymc"

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Runs each notebook and stores its outputs.
notebooks: $(VENV)/.has-notebooks
	ls notebooks/*.ipynb | PATH="$(abspath $(BIN)):$$PATH" \
		xargs -n 1 -P 2 $(BIN)/jupyter-execute --inplace --timeout 900

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable ".[$*]"
	touch $@
