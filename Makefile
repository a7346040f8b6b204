PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/python -m uv
PEERS := graspologic networkit primme

# For `make versions`: the newest Python, and a slice of the tests that uses every dependency.
NEWEST_PYTHON ?= python3.14
TESTS ?= tests/storage tests/formats tests/deploy tests/resume tests/runtime/test_compiled.py \
	tests/runtime/cluster/test_every_method.py tests/runtime/cluster/test_runs.py \
	tests/cli/test_cluster.py tests/cli/test_compare.py tests/cli/test_neuro.py \
	tests/readers/edges tests/readers/matrices tests/readers/networks tests/report/test_page.py

.PHONY: demo test lint bench versions lowest newest

demo: .venv/.base
	$(BIN)/dblock demo

test: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

versions: lowest newest

# Each declared bound is installed exactly, so bounds that cannot hold together fail here.
lowest: .venv/.uv
	$(UV) venv --quiet --clear --python $(PYTHON) .venv/$@
	$(UV) pip compile --quiet pyproject.toml --extra all --resolution lowest-direct --no-deps \
		--python .venv/$@ > .venv/$@/bounds.txt
	$(UV) pip install --quiet --python .venv/$@ --editable ".[test]" --constraint .venv/$@/bounds.txt
	.venv/$@/bin/pytest -q $(TESTS)

newest: .venv/.uv
	$(UV) venv --quiet --clear --python $(NEWEST_PYTHON) .venv/$@
	$(UV) pip install --quiet --python .venv/$@ --upgrade --editable ".[test]"
	.venv/$@/bin/pytest -q $(TESTS)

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

.venv/.uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	touch $@

# uv takes seconds where pip takes minutes. pip serves where only it is set up for the index.
.venv/.%: pyproject.toml | .venv/.uv
	$(UV) pip install --quiet --editable ".[$*]" \
		|| $(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
