PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench docs

demo: .venv/installed-base
	$(BIN)/whitneyfe demo -o build/demo

test: .venv/installed-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict whitneyfe
	$(BIN)/lint-imports --no-cache --no-logo

bench: .venv/installed-bench
	$(BIN)/python benchmarks/run.py $(CASES)

docs: .venv/installed-docs
	$(BIN)/sphinx-build -W --keep-going -q -b html docs build/docs

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra; `base` stands for none.
.venv/installed-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".$(if $(filter base,$*),,[$*])"
	touch $@
