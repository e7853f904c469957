PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test slow lint faults games lowest bench

demo: $(VENV)/.base  ## Play the paper's Fig. 14 and write its report
	$(BIN)/ranbus run fig14 --learner algorithm-2 --out runs/fig14 --overwrite
	$(BIN)/ranbus report runs/fig14

test: $(VENV)/.dev  ## Run the tests
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

slow: $(VENV)/.dev  ## Run the tests that take longest
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

lint: $(VENV)/.dev  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# These two play far more seeds in each test, so a test gets longer than its usual four minutes.
MANY_SEEDS := $(BIN)/pytest -q -n 2 --timeout 1200

faults: $(VENV)/.dev  ## Play 10,000 seeded fault schedules
	$(MANY_SEEDS) tests/run/engines/test_fault_schedules.py tests/run/service/test_schedules.py --schedules 10000

games: $(VENV)/.dev  ## Check the solvers against PIQP on 100,000 games of round numbers
	$(MANY_SEEDS) tests/model/test_round_numbers.py tests/model/test_extensions.py tests/model/test_loads.py --games 100000

lowest:  ## Run the tests, or those in TESTS, on the lowest versions that pyproject.toml allows
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(PYTHON) .ci/lowest > $(VENV)-lowest/constraints.txt
	$(VENV)-lowest/bin/python -m pip install --quiet --no-compile --only-binary :all: \
		--constraint $(VENV)-lowest/constraints.txt --editable ".[test]"
	NUMBA_CACHE_DIR=$(abspath $(VENV))-lowest/kernels $(VENV)-lowest/bin/pytest -q -n 2 --dist worksteal -m "not slow" $(TESTS)

BENCHMARKS := rounds solvers coverage_city loads radio schemes round_time live service forks environments scale endurance asynchrony long_runs sweep_workers site_dump traces

bench: $(VENV)/.dev  ## Run every benchmark; fails if one misses its target
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	status=0; for name in $(BENCHMARKS); do $(BIN)/python bench/$$name.py || status=1; done; exit $$status

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.base
