PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
DEV_READY := .venv/.dev-ready
INSTALL := $(BIN)/python -m pip install --quiet --no-deps
LOCK := uv pip compile pyproject.toml --universal --python-version 3.11 --no-header --no-annotate --quiet
CORES ?=
RUN := $(BIN)/lbar run $(if $(CORES),--cores $(CORES))

.PHONY: example compiled test test-all published lint benchmark calibration scorecard lock

example: $(READY)
	@$(RUN)

# Each test process would otherwise compile these for itself.
compiled: $(DEV_READY)
	$(BIN)/python -m compileall -q src
	$(BIN)/python -c 'from lbar.stages.compile_kernel import compile_kernel; compile_kernel()'

# Two workers with threaded matrix products would only fight for the cores. The padding spares
# glibc from handing memory back and forth.
PYTEST := OPENBLAS_NUM_THREADS=1 MALLOC_TOP_PAD_=67108864 $(BIN)/pytest -n 2 --dist loadgroup

test: compiled
	$(PYTEST) -m "not slow"

test-all: compiled
	$(PYTEST)

published: $(READY)
	@$(RUN) --config config/published.yaml $(if $(MLZ_DATA),--mirror "$(MLZ_DATA)")

lint: $(DEV_READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

benchmark: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)

calibration: $(READY)
	$(BIN)/python -m benchmarks calibration

scorecard: $(READY)
	$(BIN)/python -m benchmarks.scorecard $(ONLY) $(if $(STOCKS),--stocks $(STOCKS))

# Needs uv. The second lock holds the first's versions, and adds the developers' tools.
lock:
	$(LOCK) --extra editable --output-file requirements.lock
	$(LOCK) --extra editable --extra dev --constraint requirements.lock --output-file requirements-dev.lock

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lbar needs Python 3.11 or later: make PYTHON=...")'
	@$(PYTHON) -c 'import shutil, sys; sys.exit(sys.version_info >= (3, 14) and not shutil.which("cc") and "On Python 3.14, immutables (which Snakemake needs) has no wheel. Install a C compiler, or: make PYTHON=python3.13" or 0)'
	$(PYTHON) -m venv .venv
	$(INSTALL) --requirement requirements.lock
	$(INSTALL) --no-build-isolation --editable .
	@touch $@

$(DEV_READY): requirements-dev.lock $(READY)
	$(INSTALL) --requirement requirements-dev.lock
	@touch $@
