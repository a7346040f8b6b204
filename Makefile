PYTHON ?= python3
BIN := .venv/bin
PEERS := graspologic networkit primme

.PHONY: demo test lint bench

demo: .venv/.base
	$(BIN)/dblock demo

test: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench $(PEERS:%=.venv/peers/%)
	$(BIN)/python -m benchmarks.peers --write docs/performance.md

# These pin other versions or need a compiler, so each gets an environment of its own, and may fail.
.venv/peers/%:
	$(PYTHON) -m venv $@
	-$@/bin/python -m pip install --quiet $* scikit-learn

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# uv takes seconds where pip takes minutes. pip serves where only it is set up for the index.
.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/python -m uv pip install --quiet --editable ".[$*]" \
		|| $(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
