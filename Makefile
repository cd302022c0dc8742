PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-lowest test-newest lint paper bench reference

run: .venv/.ready
	$(BIN)/evosim $(ARGS)

test: .venv/.ready-dev
	$(BIN)/pytest -n auto $(ARGS)

# The tests on each end of the ranges in pyproject.toml. Each has a fresh environment and kernel
# cache of its own. pip cannot resolve to the lowest versions, so uv installs them.
test-lowest: RESOLUTION := lowest-direct
test-newest: RESOLUTION := highest
test-lowest test-newest: test-%:
	$(PYTHON) -m venv --clear .venv-$*
	.venv-$*/bin/python -m pip install --quiet uv
	.venv-$*/bin/uv pip install --python .venv-$* --resolution $(RESOLUTION) --compile-bytecode \
		--editable '.[test]'
	NUMBA_CACHE_DIR="$(CURDIR)/.venv-$*/kernels" .venv-$*/bin/pytest -n auto $(ARGS)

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
	$(BIN)/python docs/scripts/keys.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.ready: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/.ready-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/.ready
