PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test quick lint papers benchmark gpu-report

demo: .venv/installed
	$(BIN)/jaxbridge run configs/truss_map.toml --out out/demo

test: .venv/installed-dev
	$(BIN)/python -m pytest -q -n auto --dist worksteal

quick: .venv/installed-dev
	$(BIN)/python -m pytest -q -n auto --dist worksteal -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

papers: .venv/installed
	for script in sweeps/[a-z]*.py; do $(BIN)/python $$script --out out/papers || exit 1; done

benchmark: .venv/installed-benchmarks
	$(BIN)/python -m benchmarks --out out/benchmarks

gpu-report: .venv/installed-benchmarks .venv/installed-cuda13
	$(BIN)/python -m benchmarks gpu-report --device gpu --out out/gpu-report

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
