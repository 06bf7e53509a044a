# Each target does its own set-up, in virtual environments inside the checkout.

PYTHON ?= python3
# The boards' Python. Without it, `make test` says so and leaves that run out.
BOARD_PYTHON ?= python3.10
JOBS ?= 2
BOARD ?= zc706
KERNEL ?= snn

BIN := .venv/bin
NATIVE := $(shell find pynq_snn/engine pynq_snn/*/cpu -name '*.[ch]') setup.py
# What must work without PyTorch: all that runs a saved network.
PORTABLE_TESTS := tests/test_conformance.py tests/network tests/snn/compiler tests/runtime tests/storage
DRIVER_TESTS := tests/fpga/driver tests/cli/test_overlay.py

.PHONY: demo test lint test-main test-numpy2 test-board test-pynq4 reproduce bitstream clean

demo: .venv/installed
	$(BIN)/pynq-snn demo

test: lint test-main test-numpy2 test-board test-pynq4

lint: .venv/developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-main: .venv/developing
	OMP_NUM_THREADS=1 PYNQ_SNN_HLS4ML=$(CURDIR)/.venv/hls4ml \
		$(BIN)/python -m pytest -n $(JOBS) --dist worksteal

# The emulator's pynq keeps the main environment on NumPy 1.
test-numpy2: .venv/installed
	test -d .venv-numpy2 || $(PYTHON) -m venv .venv-numpy2
	.venv-numpy2/bin/pip install -q "numpy>=2" cffi tqdm pytest pytest-timeout pytest-xdist hypothesis
	.venv-numpy2/bin/python -m pytest -q -n $(JOBS) -k "not emulator" $(PORTABLE_TESTS)

test-board: .venv/installed
	@if $(BOARD_PYTHON) -c '' 2>/dev/null; then \
		$(MAKE) --no-print-directory .venv-board/ready && \
		.venv-board/bin/python -m pytest -q -n $(JOBS) $(PORTABLE_TESTS) $(DRIVER_TESTS); \
	else \
		echo "skipped: the boards' versions need $(BOARD_PYTHON)"; test "$$CI" != true; \
	fi

# The main environment has pynq 3.1, and the boards' has 3.0.1.
test-pynq4: .venv/installed
	test -d .venv-pynq4 || $(PYTHON) -m venv .venv-pynq4
	.venv-pynq4/bin/pip install -q pynq==4.0.0 pynqmetadata==0.2.0 "numpy<2" cffi tqdm \
		pytest pytest-timeout pytest-xdist hypothesis
	.venv-pynq4/bin/python -m pytest -q -n $(JOBS) $(DRIVER_TESTS) \
		"tests/cli/test_doctor.py::test_the_self_test_passes_on_every_boards_emulator[zcu104]"

# The pretrained networks come from Hugging Face, and their photographs from scikit-image's folder.
reproduce: .venv/developing
	$(BIN)/pip install -q huggingface_hub safetensors
	$(BIN)/pip install -q --no-deps scikit-image
	$(BIN)/python -m scripts.reproduce $(ARGS)

bitstream: .venv/installed
	$(BIN)/python -m scripts.bitstream --board $(BOARD) --kernel $(KERNEL) \
		$(if $(PRESET),--preset $(PRESET)) $(if $(STAGE),--stage $(STAGE)) \
		$(addprefix --set ,$(SET)) $(ARGS)

clean:
	rm -rf .venv .venv-* build dist *.egg-info
	find pynq_snn -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml $(NATIVE) | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

# The spiking frameworks, which tests and benchmarks compare with, disagree on their dependencies.
# The hls4ml wheel carries AMD's own stream header, which the kernels must compile against.
.venv/developing: pyproject.toml $(NATIVE) | $(BIN)/python
	PYNQ_SNN_STRICT=1 $(BIN)/pip install -q torch==2.13.0 -e ".[dev]" loguru pbr
	$(BIN)/pip install -q --no-deps snntorch==1.0.0 sinabs==3.1.3 spikingjelly==2.0.0 norse==1.1.0 nirtorch==2.6
	$(BIN)/pip install -q --no-deps neurobench==2.3.0
	$(BIN)/pip download -q --no-deps hls4ml==1.3.1 -d .venv/hls4ml
	touch .venv/installed $@

# The versions of the PYNQ 3.0.1 image. Installing the package must upgrade none of them.
.venv-board/ready: pyproject.toml $(NATIVE)
	$(BOARD_PYTHON) -m venv .venv-board
	.venv-board/bin/pip install -q wheel pynq==3.0.1 pynqmetadata==0.1.9 "pycparser<3" \
		numpy==1.21.5 cffi==1.15.0
	.venv-board/bin/pip freeze > .venv-board/before.txt
	.venv-board/bin/pip install -q ".[test]"
	! .venv-board/bin/pip freeze | grep -vxFf - .venv-board/before.txt
	cd .venv-board && bin/pynq-snn demo --backend cpu
	touch $@
