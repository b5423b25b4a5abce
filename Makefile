PYTHON ?= python3
BIN := .venv/bin
# The matrices are small, and threads that wait for them only take time from the other tests.
export OPENBLAS_NUM_THREADS ?= 1
# The tests start many processes, which would each compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench

demo: .venv/.has-base
	$(BIN)/dfgbas demo --exit-when-done

test: .venv/.has-test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal -m "not real_time"
	@# These keep real time, so they get the computer to themselves.
	$(BIN)/python -m pytest -m real_time

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

BENCHMARKS ?= replay_speed convert_speed refusals live_latency many_aircraft many_approaches long_trial
bench: .venv/.has-test
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.has-%: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/python -m pip install --no-compile --quiet --disable-pip-version-check --editable ".$(if $(filter base,$*),,[$*])"
	@touch $@
