PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
COMPILED := build/compiled

.PHONY: demo test test-compiled lint bench bench-interpreted compiled clean

demo: $(VENV)/.demo
	$(BIN)/devsio run examples/traffic_light.py --until 300

test: $(VENV)/.dev
	$(BIN)/python -m pytest $(ARGS)

test-compiled: compiled
	cd $(COMPILED) && PYTHONPATH=$$PWD $(BIN)/python -m pytest $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: compiled
	cd $(COMPILED) && PYTHONPATH=$$PWD $(BIN)/python -m benchmarks $(ARGS)

bench-interpreted: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ARGS)

# Compiles a copy, since binaries in the checkout would hide later edits.
compiled: $(VENV)/.dev
	mkdir -p $(COMPILED)
	cd $(COMPILED) && rm -rf devsio tests benchmarks docs examples
	cp -Rp devsio tests benchmarks docs examples README.md LICENSE pyproject.toml setup.py $(COMPILED)
	cd $(COMPILED) && DEVSIO_REQUIRE_COMPILED=1 $(BIN)/python setup.py -q build_ext --inplace

clean:
	rm -rf $(VENV) build dist *.egg-info

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(VENV)/pyvenv.cfg
	DEVSIO_PURE=1 $(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(VENV)/pyvenv.cfg
	DEVSIO_PURE=1 $(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ $(VENV)/.demo
