PYTHON ?= python3
BIN := .venv/bin
.PHONY: demo test test-install validate lint bench manual data

demo: .venv/plot.installed
	mkdir -p demo
	$(BIN)/planetpack scripts/demo.pp demo

# The kernels are compiled once, before the tests run side by side.
test: .venv/dev.installed
	$(BIN)/planetpack -c precompile
	$(BIN)/pytest -n 2 --dist worksteal -m "not long and not install"

# The wheel in new environments, each of which compiles from nothing.
test-install: .venv/dev.installed
	$(BIN)/pytest -n 2 -m install

# The long calibrations. The script writes their figures into docs/validation.md.
validate: .venv/dev.installed
	$(BIN)/planetpack -c precompile
	$(BIN)/pytest -n 2 --dist worksteal -m long
	$(BIN)/python scripts/validation/run.py $(if $(PROCESSES),--processes $(PROCESSES)) $(ONLY)

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev.installed .venv/bench.installed
	$(BIN)/python scripts/benchmarks/run.py $(if $(BESIDE),--beside $(BESIDE)) $(ONLY)

manual: .venv/dev.installed
	$(BIN)/python scripts/make_manual.py

data: .venv/dev.installed
	$(BIN)/python scripts/make_data.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[$*]"
	touch $@
