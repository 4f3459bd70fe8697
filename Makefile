PYTHON ?= python3
# The tests mostly wait on Kafka, so more processes than cores pay off.
JOBS ?= 4
MARKS := not long
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
CYTHON_SOURCES := $(shell find streamcover -name '*.pyx' -o -name '*.pxd')
STUBBED_MODULES := $(subst /,.,$(basename $(shell find streamcover -name '*.pyi')))

# The tests that `make quick` runs. It skips those among them that ask for an outside program.
QUICK := tests/engine tests/files tests/library tests/wire tests/routing tests/rows \
	tests/manual/test_pages.py tests/service/test_roles.py tests/service/test_settings.py \
	--ignore-glob='tests/rows/test_live*' --ignore-glob='tests/rows/test_registry*'

.PHONY: demo quick test long lint build wheel installs constraints soak interop fuzz bench clean

demo: .venv/demo.stamp
	$(BIN)/streamcover demo $(ARGS)

quick: .venv/dev.stamp
	$(BIN)/pytest --quiet --numprocesses=auto --no-servers -m "not long" $(QUICK) $(ARGS)

test: .venv/dev.stamp
	$(BIN)/python -m tests.deploy.tools
	$(BIN)/python -m compileall -q streamcover tests benchmarks
	$(BIN)/pytest --numprocesses=$(JOBS) --dist=loadgroup -m "$(MARKS)" $(ARGS)

long:
	$(MAKE) test MARKS=long
	$(MAKE) fuzz ARGS=

# cython-lint and auditwheel look for the programs that they run on PATH.
lint wheel: export PATH := $(abspath $(BIN)):$(PATH)

# deptry runs twice, because the package may not import the dev extra and all other code may.
lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	npx --yes oxlint@1.89.0 streamcover/page/static
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	$(BIN)/deptry streamcover
	$(BIN)/deptry . --ignore DEP002,DEP004
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	@echo stubtest
	@$(BIN)/stubtest --mypy-config-file pyproject.toml --allowlist .ci/stubtest-allowlist.txt \
		--ignore-missing-stub --ignore-disjoint-bases --concise $(STUBBED_MODULES)
	@echo cython-lint
	@$(BIN)/cython-lint $(CYTHON_SOURCES) $(wildcard tests/fuzz/*.pyx)

# Recompiles only the Cython modules that changed.
build:
	$(BIN)/python setup.py --quiet build_ext --inplace

# Leaves one wheel in dist/. auditwheel gives it the tag of the oldest glibc that it can run on.
# setuptools would pack whatever an earlier build left in build/lib.*, so that goes first.
wheel: .venv/build.stamp
	$(INSTALL) build auditwheel patchelf
	rm -rf build/lib.* build/wheel dist/*.whl
	$(BIN)/python -m build --quiet --wheel --no-isolation --outdir build/wheel
	$(BIN)/auditwheel repair --wheel-dir dist build/wheel/*.whl

installs: .venv/dev.stamp wheel
	$(BIN)/pytest --numprocesses=2 tests/installs $(ARGS)

# Keeps the pins that still fit pyproject.toml. ARGS=--upgrade takes the newest versions.
constraints: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-annotate \
		--custom-compile-command 'make constraints' --output-file constraints.txt \
		pyproject.toml $(ARGS)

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

# Builds use these and not an environment of pip's own, so that the versions are the pinned ones
# and a module that has not changed is not compiled again.
.venv/build.stamp: constraints.txt | $(BIN)/python
	$(INSTALL) Cython setuptools
	touch $@

.venv/demo.stamp .venv/dev.stamp: .venv/%.stamp: .venv/build.stamp pyproject.toml setup.py $(CYTHON_SOURCES)
	@echo 'Installing the dependencies into .venv and compiling the engine. It takes a few minutes.'
	$(INSTALL) --no-build-isolation --editable '.[$*]'
	touch $@
