PYTHON ?= python3
BIN := .venv/bin
QUICK := tests/core tests/review tests/rulebooks tests/stored tests/docs/test_pages.py

.PHONY: demo test test-quick test-long docs lint install bench

demo: .venv/installed
	@$(BIN)/streamcalc demo

test: .venv/installed-dev .venv/installed-sdks
	@$(BIN)/python -m compileall -q streamcalc tests
	$(BIN)/pytest -n 4 --one-kafka --dist loadfile --no-loadscope-reorder
	@echo "Any test that was skipped is listed above, with how to get what it needs. make test-long has the rest."

test-quick: .venv/installed-dev
	$(BIN)/pytest -q -n 2 -k "not real_day and not test_sameness" $(QUICK)

test-long: .venv/installed-dev .venv/installed-sdks
	$(BIN)/pytest --long

docs: .venv/installed-dev
	$(BIN)/python -m tests.docs.generate
	$(BIN)/streamcalc schemas docs/schemas

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed .venv/installed-sdks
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

# In a folder of their own and without their dependencies, whose pins clash with ours.
.venv/installed-sdks: benchmarks/peers/sdks.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target .venv/sdks --requirement $<
	@touch $@
