PYTHON ?= python3
# The tests mostly wait on Kafka, so more processes than cores pay off.
JOBS ?= 4
MARKS := not long
BIN := .venv/bin
CYTHON_SOURCES := $(shell find streamcover -name '*.pyx' -o -name '*.pxd') setup.py

.PHONY: demo test long lint build soak interop fuzz bench clean

demo: .venv/demo.stamp
	$(BIN)/streamcover demo $(ARGS)

test: .venv/dev.stamp
	$(BIN)/python -m tests.deploy.tools
	$(BIN)/python -m compileall -q streamcover tests benchmarks
	$(BIN)/pytest --numprocesses=$(JOBS) --dist=loadgroup -m "$(MARKS)" $(ARGS)

long:
	$(MAKE) test MARKS=long
	$(MAKE) fuzz ARGS=

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Recompiles only the Cython modules that changed.
build:
	$(BIN)/python setup.py --quiet build_ext --inplace

soak: .venv/dev.stamp
	$(BIN)/python -m tests.soak $(ARGS)

interop: .venv/dev.stamp
	$(BIN)/pytest tests/interop $(ARGS)

fuzz: .venv/dev.stamp
	$(BIN)/python -m tests.fuzz $(ARGS)

# An installed package has its bytecode, and a restart's silence includes the imports.
bench: .venv/dev.stamp
	$(BIN)/python -m compileall -q streamcover
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf .venv build dist *.egg-info
	find streamcover -name '*.so' -delete

$(BIN)/python:
	@echo 'Making a Python environment in .venv.'
	$(PYTHON) -m venv .venv

.venv/%.stamp: pyproject.toml $(CYTHON_SOURCES) | $(BIN)/python
	@echo 'Installing the dependencies into .venv and compiling the engine. It takes a few minutes.'
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
