PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/uv
INSTALLED := .venv/.installed
# The peers need other versions of some libraries, so they get an environment of their own.
PEERS := build/peers
REAL_DATA ?= ../shared/data
# Which tests `make test` runs. An empty value selects them all.
MARKED ?= not slow
PYTEST := PDWATCH_REAL_DATA=$(REAL_DATA) $(BIN)/pytest -n logical --maxprocesses 4 --dist loadgroup --no-loadscope-reorder \
	--durations 10

.PHONY: install demo test test-slow lint bench screenshots starter lock

install: $(INSTALLED)

$(UV):
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv==0.13.15

$(INSTALLED): requirements.txt pyproject.toml | $(UV)
	$(UV) pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.txt -e .
	touch $@

demo: install
	rm -rf build/demo
	$(BIN)/pdwatch demo build/demo

test: install
	$(PYTEST) -m "$(MARKED)"

test-slow: install
	$(PYTEST) -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(UV) venv --quiet --allow-existing --python $(BIN)/python $(PEERS)
	$(UV) pip install --quiet --python $(PEERS) --group peers
	$(PEERS)/bin/python -m benchmarks.distance_to_default
	$(PEERS)/bin/python -m benchmarks.scorecards $(REAL_DATA)
	$(BIN)/python -m benchmarks.statement_methods $(REAL_DATA)
	$(BIN)/python -m benchmarks.statistics
	$(BIN)/python -m benchmarks.commands $(REAL_DATA)
	$(BIN)/python -m benchmarks.long_history
	$(BIN)/python -m benchmarks.loading
	$(BIN)/python -m benchmarks.scenarios
	$(BIN)/python -m benchmarks.flat_file
	$(BIN)/python -m benchmarks.dask_cluster
	$(BIN)/python -m benchmarks.alarms
	$(BIN)/python -m benchmarks.cycle_sensitivity
	$(BIN)/python -m benchmarks.cycle_evidence $(REAL_DATA)
	$(BIN)/python -m benchmarks.against_release $(REAL_DATA)
	$(BIN)/python -m benchmarks.large_book

screenshots: demo
	$(BIN)/python -m scripts.screenshot build/demo docs/overview.png

starter: install
	$(BIN)/python -m scripts.fit_starter $(REAL_DATA)/us_annual

lock: | $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--all-extras --group dev pyproject.toml -o requirements.txt
