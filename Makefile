PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench mutants

demo: $(VENV)/.installed
	$(BIN)/pdem run examples/frame.toml --max-runs 10000

test: $(VENV)/.installed-test
	$(BIN)/pytest -q -n 2

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build

# Some of them: make bench ONLY="gdee study"
bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ONLY)

mutants: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.mutants

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
