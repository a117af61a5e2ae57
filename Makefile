PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
KERNELS := $(wildcard $(addprefix cython_ext/glowtrack_native/*/*.,pyx pxd pxi h))
PIP := GLOWTRACK_KERNELS=skip $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
PYTEST := $(BIN)/pytest --numprocesses auto --dist loadgroup

.PHONY: install tools demo test quick lint benchmarks clean

install: .venv/made
	@$(MAKE) --no-print-directory --silent --jobs 2 .venv/installed .venv/compiled

tools: install
	@$(MAKE) --no-print-directory --silent .venv/tools

demo: install
	$(BIN)/glowtrack demo $(ARGS)

test: tools
	$(PYTEST) $(ARGS)

quick: tools
	$(PYTEST) -m "not slow" $(ARGS)

lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/cython-lint $(filter-out %.h,$(KERNELS))
	$(BIN)/lint-imports

benchmarks: tools
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf .venv .cache build dist
	find cython_ext -name '*.so' -delete

.venv/made:
	@echo "Making a Python environment in .venv"
	@$(PYTHON) -m venv .venv
	@$(PIP) "setuptools>=77" "Cython>=3.1"
	@touch $@

.venv/installed: pyproject.toml
	echo "Installing the libraries that glowtrack needs"
	$(PIP) --editable .
	touch $@

.venv/compiled: setup.py $(KERNELS)
	echo "Compiling the kernels that have changed. The first time, this takes a minute or two."
	$(BIN)/python setup.py --quiet build_ext --inplace
	touch $@

.venv/tools: pyproject.toml
	echo "Installing the tools for tests and checks"
	$(PIP) --editable ".[dev]"
	touch $@
