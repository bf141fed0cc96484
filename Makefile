PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
EXPERIMENTS := table1 figure1 section6_3 table2 table2_equal
JOBS ?= 1

.PHONY: demo test install lint types package quick reproduce benchmark clean

demo: $(READY)  ## solve the paper's example, and print a quick Table 1
	@mkdir -p results/quick
	$(BIN)/dqeig generate cycle -o results/quick/cycle.npz
	$(BIN)/dqeig solve results/quick/cycle.npz --method eddcam
	$(BIN)/dqeig bench configs/table1.yaml --quick

test: $(READY)
	$(BIN)/python -m pytest

install: $(READY)

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("dqeig needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: $(READY)
	$(BIN)/mypy

package: $(READY)  ## install from a wheel and from git, outside the checkout, and run both
	bash .ci/package $(abspath $(BIN))/python

quick: $(READY)  ## small versions of all the experiments, into results/quick
	$(BIN)/dqeig bench $(EXPERIMENTS:%=configs/%.yaml) --quick

reproduce: $(READY)  ## all the experiments at full size, into results
	$(BIN)/dqeig bench $(EXPERIMENTS:%=configs/%.yaml) --jobs $(JOBS)

benchmark: $(READY)  ## speed and memory; see docs/performance.md for ARGS
	-$(BIN)/python -m pip install --quiet --editable '.[benchmark]'
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) dist results/quick .mypy_cache .ruff_cache .pytest_cache .hypothesis
