PYTHON ?= python3
BIN := .venv/bin
.PHONY: demo test lint bench manual data

demo: .venv/plot.installed
	mkdir -p demo
	$(BIN)/planetpack scripts/demo.pp demo

# The kernels are compiled once, before the tests run side by side.
test: .venv/dev.installed
	$(BIN)/planetpack -c precompile
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev.installed .venv/bench.installed
	$(BIN)/python scripts/benchmarks/run.py $(ONLY)

manual: .venv/dev.installed
	$(BIN)/python scripts/make_manual.py

data: .venv/dev.installed
	$(BIN)/python scripts/make_data.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[$*]"
	touch $@
