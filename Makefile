PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
SHELL := bash
.SHELLFLAGS := -o pipefail -ec
export PATH := $(BIN):$(PATH)

.PHONY: install demo test lint docs bench reproduce

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: install
	bci simulate | bci filter | bci laplacian | bci features | bci search | bci classify | bci report

# Tests on real recordings run when BCI_TEST_DATA names their folder.
test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal

# mypy sees commands/, formats/ and hw/ as parts of bcitools only in a tree laid out like the wheel.
lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -R bcitools build/typed/ && cp -R commands formats hw build/typed/bcitools/
	cd build/typed && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache bcitools

docs: install
	$(BIN)/python docs/reference.py > docs/commands.md

# With the recordings, it also rebuilds the tables of docs/performance.md.
bench: .venv/installed-dev
	$(BIN)/python benchmarks/run.py "$(or $(DATA),$(BCI_TEST_DATA))"

# Rebuilds the tables of docs/results.md. ONLY=graz,speller rebuilds some.
reproduce: .venv/installed-dev
	$(BIN)/python benchmarks/reproduce.py "$(or $(DATA),$(BCI_TEST_DATA))" $(ONLY)
