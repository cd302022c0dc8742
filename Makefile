PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint paper bench reference

run: .venv/.ready
	$(BIN)/evosim $(ARGS)

test: .venv/.ready-dev
	$(BIN)/pytest -n auto $(ARGS)

lint: .venv/.ready-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

paper: .venv/.ready
	$(BIN)/python -m benchmarks.paper

bench: .venv/.ready-dev
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[peers]'
	$(BIN)/python -m benchmarks $(ARGS)

reference: .venv/.ready
	$(BIN)/python docs/scripts/reference.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.ready: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/.ready-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/.ready
