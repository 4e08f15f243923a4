PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The folder of registry tables that the project may read but not ship.
REFERENCE := $(or $(MCED_REFERENCE),../shared)

.PHONY: demo test lint bench coverage evidence models docs
.DELETE_ON_ERROR:

demo: $(VENV)/.runtime
	$(BIN)/mced project configs/demo.yaml --jobs 0

# The tests already fill the cores, so more BLAS threads would only wait for them.
test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(PYTEST_ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.test
	@status=0; for script in $(sort $(wildcard benchmarks/bench_*.py)); do \
		$(BIN)/python $$script || status=1; done; exit $$status

# Do the posterior intervals of mced calibrate cover the truth as often as they claim?
coverage: $(VENV)/.runtime
	$(BIN)/python scripts/check_coverage.py

# The figure and the tables of docs/validation/trials.md.
evidence: $(VENV)/.runtime
	$(BIN)/python scripts/make_evidence.py $(REFERENCE)
	$(BIN)/python scripts/compare_structures.py
	$(BIN)/python scripts/predict_trial_deaths.py $(REFERENCE)

docs: $(VENV)/.runtime
	$(BIN)/python scripts/make_reference.py

models: $(VENV)/.runtime
	$(BIN)/python scripts/make_models.py $(REFERENCE)
	$(BIN)/python scripts/make_survival.py $(REFERENCE)
	$(BIN)/python scripts/make_us.py $(REFERENCE)
	$(BIN)/python scripts/make_england.py $(REFERENCE)
	$(BIN)/python scripts/make_deaths.py $(REFERENCE)
	$(BIN)/python scripts/make_sensitivity.py $(REFERENCE)
	$(BIN)/python scripts/make_costs.py $(REFERENCE)
	$(BIN)/python scripts/make_calibrated.py
	$(BIN)/python scripts/make_assays.py $(REFERENCE)
	$(BIN)/python scripts/make_countries.py $(REFERENCE)
	$(BIN)/python scripts/make_tutorial_export.py
	$(BIN)/python scripts/backsolve_simced.py

include tables.mk

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mced needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[cluster,test]'
	@touch $@ $(VENV)/.runtime

$(VENV)/.lint: pyproject.toml | $(VENV)/.test
	$(BIN)/python -m pip install --quiet --editable '.[lint]'
	@touch $@
