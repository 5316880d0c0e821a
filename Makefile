# Every target does its own set-up, in a virtual environment inside the checkout.
PYTHON ?= python3
PEER_PYTHON ?= python3.12
VENV ?= .venv
BIN = $(VENV)/bin
PEERS = .venv-peers
FLOWS = benchmarks/flows

.PHONY: demo test test-slow test-gpu lint docs peers benchmark flows cycles

demo: $(VENV)/.base
	$(BIN)/pivcore demo

# The test processes fill the cores, so threads of BLAS would only wait for each other.
test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

test-slow: $(VENV)/.test
	$(BIN)/python -m pytest -m slow

test-gpu: $(VENV)/.test $(VENV)/.cuda
	$(BIN)/python -m pytest --gpu -m ""
	$(BIN)/python benchmarks/piv_speed.py --backend cuda

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

peers: $(PEERS)/.installed

benchmark: $(VENV)/.base peers
	$(BIN)/python benchmarks/piv_speed.py --peer-python $(PEERS)/bin/python --scaling --cold
	$(BIN)/python benchmarks/piv_accuracy.py --peer-python $(PEERS)/bin/python
	$(BIN)/python benchmarks/piv_real_speed.py --peer-python $(PEERS)/bin/python

# Each simulation takes up to about 20 minutes on one core.
flows: $(FLOWS)/rotor_flow/tsr_2.h5 $(FLOWS)/rotor_flow/tsr_4.5.h5

cycles: $(FLOWS)/rotor_cycles/tsr_2.h5

$(FLOWS)/rotor_flow/tsr_2.h5: CASE = 2 10.2
$(FLOWS)/rotor_flow/tsr_4.5.h5: CASE = 4.5 9.1
$(FLOWS)/rotor_cycles/tsr_2.h5: CASE = 2 10.2 45 90 130 270
$(FLOWS)/%.h5: | $(VENV)/.base
	mkdir -p $(@D)
	$(BIN)/python benchmarks/cases/$(*D).py $@.part $(CASE)
	mv $@.part $@

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs $(VENV)/.cuda: $(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(PEERS)/.installed:
	$(PEER_PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet tifffile pivtools==0.7.0 PaIRS-UniNa==0.2.12 "openpiv[rust]==0.26.1"
	touch $@
