PYTHON ?= python3
BIN := .venv/bin

# DOLFINx has an environment of its own. Its only wheels are a third party's, for Python 3.12 on.
HOSTS := build/hosts
HOSTS_PYTHON ?= PYENV_VERSION=3.12 python3.12
DOLFINX := dolfinx-solver-real==0.11.0.post0

.PHONY: demo test test-quick lint bench docs hosts

demo: .venv/installed-base
	$(BIN)/whitneyfe demo -o build/demo

test: .venv/installed-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

# Without the tests that tests/conftest.py lists as slow.
test-quick: .venv/installed-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m "not slow"

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict whitneyfe
	$(BIN)/lint-imports --no-cache --no-logo

bench: .venv/installed-bench
	$(BIN)/python benchmarks/run.py $(CASES)

docs: .venv/installed-docs
	$(BIN)/sphinx-build -W --keep-going -q -b html docs build/docs

hosts: $(HOSTS)/installed
	$(HOSTS)/bin/python tests/plugins/dolfinx/launch.py

$(HOSTS)/installed: setup.cfg
	$(HOSTS_PYTHON) -m venv $(HOSTS)
	$(HOSTS)/bin/python -m pip install -q -e . $(DOLFINX) pytest hypothesis
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra; `base` stands for none.
.venv/installed-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".$(if $(filter base,$*),,[$*])"
	touch $@
