PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
KERNELS := $(wildcard $(addprefix cython_ext/glowtrack_native/*/*.,pyx pxd pxi h))
PIP := GLOWTRACK_KERNELS=skip $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
# A worker takes whole files, so that their fixtures are made once, and in the order that tests/conftest.py gives.
PYTEST := $(BIN)/pytest --numprocesses auto --dist loadfile --no-loadscope-reorder

# Libraries are compiled to bytecode as they are first imported. Containers often forbid that, and every process would
# then take twice as long to start.
unexport PYTHONDONTWRITEBYTECODE

# The tests build the kernels several times more, so what Cython and the compiler make of them is kept.
tools test: export CYTHON_CACHE_DIR := $(CURDIR)/.cache/cython
ifneq ($(shell command -v ccache),)
tools test: export CC := ccache $(CC)
tools test: export CCACHE_DIR := $(CURDIR)/.cache/ccache
endif

.PHONY: install tools demo test quick lint benchmarks clean

install: .venv/made
	@$(MAKE) --no-print-directory --silent --jobs 2 .venv/imported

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
	$(PIP) --no-build-isolation --no-deps --editable .
	$(PIP) glowtrack  # which is installed now, so this fetches only what it requires
	touch $@

.venv/compiled: setup.py $(KERNELS)
	echo "Compiling the kernels that have changed. The first time, this takes a minute or two."
	$(BIN)/python setup.py --quiet build_ext --inplace
	touch $@

.venv/imported: .venv/installed .venv/compiled
	$(BIN)/python -c "import glowtrack.cli.demo, glowtrack.cli.track, glowtrack.cli.calibrate_wand"
	touch $@

.venv/tools: pyproject.toml
	echo "Installing the tools for tests and checks"
	$(PIP) --editable ".[dev]"
	touch $@
