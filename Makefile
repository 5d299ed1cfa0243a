PYTHON ?= python3
VENV ?= .venv
NEWEST ?= .venv-newest
BIN := $(VENV)/bin

.PHONY: demo test test-newest lint benchmark clean

demo: $(VENV)/examples.installed
	mkdir -p build
	$(BIN)/wcjax example wave_surge --out build/wave_surge.csv
	$(BIN)/wcjax fit build/wave_surge.csv --per-year 584 --save build/model.json --report build/report.html

test: $(VENV)/dev.installed
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

# The engine, the cache and the command line, in an environment that is brought up to date each time.
test-newest:
	test -x $(NEWEST)/bin/python || "$$(.ci/newest-python)" -m venv $(NEWEST)
	$(NEWEST)/bin/python -m pip install --quiet --upgrade --editable ".[test]" jax jaxlib
	$(NEWEST)/bin/python -c 'import sys, jax; print("Python", sys.version.split()[0], "JAX", jax.__version__)'
	$(NEWEST)/bin/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal \
		tests/runtime tests/inference/test_fit.py tests/copulas/test_table.py \
		tests/storage tests/cli

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

benchmark: $(VENV)/dev.installed
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf build $(VENV) $(NEWEST)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "wcjax needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
