PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long lint install bench

demo: .venv/installed
	@$(BIN)/streamcalc demo

test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

test-long: .venv/installed-dev
	$(BIN)/pytest --long

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed
	@$(BIN)/python -m benchmarks $(ARGS)

install: .venv/installed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ .venv/installed
