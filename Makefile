# `make demo` and `make test` each set up what they need. docs/development.md has the details.

PYTHON ?= python3
VENV ?= .venv
WHEELS ?= jazzy
PINS ?= pins
TESTS ?= test
EXTRAS ?= test,onnx,dask,xlsx,parquet,ulog

SETUP = $(PYTHON) scripts/environment.py $(VENV) --wheels $(WHEELS) --pins $(PINS)

# The first belongs to one environment's ROS wheels. The second would slow every node's start.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE PYTHONDONTWRITEBYTECODE

# The matrices are small, and idle BLAS threads of parallel workers would spin against each other.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test bench install

demo: install
	$(VENV)/bin/python -m imcp_ros demo

test:
	@$(SETUP) --extras $(EXTRAS)
	$(VENV)/bin/python -m pytest -n auto --dist worksteal $(TESTS)

bench:
	@$(SETUP) --extras bench,onnx,dask
	$(VENV)/bin/python -m benchmarks $(BENCHMARKS)

install:
	@$(SETUP)
