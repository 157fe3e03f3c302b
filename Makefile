PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
CORES ?=
RUN := $(BIN)/lbar run $(if $(CORES),--cores $(CORES))

.PHONY: example test published lint benchmark calibration scorecard lock

example: $(READY)
	@$(RUN)

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadgroup

published: $(READY)
	@$(RUN) --config config/published.yaml $(if $(MLZ_DATA),--mirror "$(MLZ_DATA)")

lint: $(READY)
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

# Needs uv.
lock:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file requirements.lock

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lbar needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	@touch $@
