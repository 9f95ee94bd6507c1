PYTHON ?= python3
BIN := .venv/bin

# That of torch 2.10, the oldest that pyproject.toml allows.
OLDEST_TRITON := 3.6.0

TESTS := not exhaustive

.PHONY: train test test-all pytest test-tritons lint docs bench gpu-check

train: .venv/.installed
	$(BIN)/python train.py $(ARGS)

test: lint docs pytest

test-all: TESTS :=
test-all: test

pytest: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m "$(TESTS)" $(ARGS)

test-tritons: .venv/.installed-dev
	for wanted in triton==$(OLDEST_TRITON) triton; do \
		folder=.venv/other/$$wanted; \
		$(BIN)/pip install --quiet --no-compile --no-deps --upgrade --target $$folder $$wanted || exit 1; \
		PYTHONPATH=$$folder $(BIN)/pytest -n 2 tests/kernels/test_triton.py $(ARGS) || exit 1; \
	done

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-dev
	$(BIN)/mkdocs build

bench: .venv/.installed-bench
	for script in benchmarks/speed_*.py; do $(BIN)/python $$script || exit 1; done

# It installs nothing, so that it also runs on a machine without a network.
gpu-check:
	$(if $(wildcard $(BIN)/python),$(BIN)/python,$(PYTHON)) benchmarks/gpu_check.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet $(PIP_FLAGS) -e .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet $(PIP_FLAGS) -e ".[$*]"
	touch $@ .venv/.installed
