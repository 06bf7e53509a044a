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
TEST_TOOLS := pytest pytest-timeout hypothesis

# Most of what is installed is never imported. Python compiles the rest once, if it may keep that.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := -m pip install -q --no-compile
# The engine is built for several environments, and ccache then compiles it once.
CACHED := $(if $(shell command -v ccache),CC="ccache $(CC)" CCACHE_IGNOREOPTIONS=-Wno-unused-result)
HAS_BOARD_PYTHON := $(shell $(BOARD_PYTHON) -c 'print(1)' 2>/dev/null)
SIDE_BY_SIDE := --no-print-directory -j $(JOBS) $(if $(filter output-sync,$(.FEATURES)),-O)
PYTEST := OMP_NUM_THREADS=1 PYNQ_SNN_HLS4ML=$(CURDIR)/.venv/hls4ml \
	$(BIN)/python -m pytest --dist worksteal

.PHONY: demo environments test test-quick test-main test-numpy2 test-board test-pynq4 lint docs \
	reproduce bitstream clean

demo: .venv/installed
	$(BIN)/pynq-snn demo

environments:
	@$(MAKE) $(SIDE_BY_SIDE) .venv/developing .venv-numpy2/ready .venv-pynq4/ready \
		$(if $(HAS_BOARD_PYTHON),.venv-board/image.txt)

test: environments
	@$(MAKE) $(SIDE_BY_SIDE) test-board lint test-pynq4 test-numpy2 docs
	@$(MAKE) --no-print-directory test-main

test-quick: .venv/developing
	$(PYTEST) -n $(JOBS) -q -m "not slow" --durations=5

# A spare worker keeps the cores busy while another waits on a download.
test-main: .venv/developing
	$(PYTEST) -n $$(($(JOBS) + 1)) --durations=20

lint: .venv/developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/developing
	$(BIN)/mkdocs build --strict

test-numpy2: .venv/installed .venv-numpy2/ready
	OMP_NUM_THREADS=1 .venv-numpy2/bin/python -m pytest -q -k "not emulator" $(PORTABLE_TESTS)

ifdef HAS_BOARD_PYTHON
test-board: .venv/installed .venv-board/ready
	OMP_NUM_THREADS=1 .venv-board/bin/python -m pytest -q $(PORTABLE_TESTS) $(DRIVER_TESTS)
else
test-board:
	@echo "skipped: the boards' versions need $(BOARD_PYTHON)"; test "$$CI" != true
endif

test-pynq4: .venv/installed .venv-pynq4/ready
	OMP_NUM_THREADS=1 .venv-pynq4/bin/python -m pytest -q $(DRIVER_TESTS) \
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
	$(BIN)/python $(INSTALL) -e .
	touch $@

# The spiking frameworks, which tests and benchmarks compare with, disagree on their dependencies.
# The hls4ml wheel carries AMD's own stream header, which the kernels must compile against.
.venv/developing: pyproject.toml $(NATIVE) | $(BIN)/python
	PYNQ_SNN_STRICT=1 $(CACHED) $(BIN)/python $(INSTALL) torch==2.13.0 -e ".[dev]" loguru pbr
	$(BIN)/python $(INSTALL) --no-deps snntorch==1.0.0 sinabs==3.1.3 spikingjelly==2.0.0 \
		norse==1.1.0 nirtorch==2.6 neurobench==2.3.0
	$(BIN)/pip download -q --no-deps hls4ml==1.3.1 -d .venv/hls4ml
	touch .venv/installed $@

# The emulator's pynq keeps the main environment on NumPy 1.
.venv-numpy2/ready: pyproject.toml
	$(PYTHON) -m venv .venv-numpy2
	.venv-numpy2/bin/python $(INSTALL) "numpy>=2" cffi tqdm $(TEST_TOOLS)
	touch $@

# The main environment has pynq 3.1, and the boards' has 3.0.1.
.venv-pynq4/ready: pyproject.toml
	$(PYTHON) -m venv .venv-pynq4
	.venv-pynq4/bin/python $(INSTALL) pynq==4.0.0 pynqmetadata==0.2.0 "numpy<2" cffi tqdm $(TEST_TOOLS)
	touch $@

# The versions of the PYNQ 3.0.1 image.
.venv-board/image.txt: pyproject.toml
	$(BOARD_PYTHON) -m venv --clear .venv-board
	.venv-board/bin/python $(INSTALL) wheel pynq==3.0.1 pynqmetadata==0.1.9 "pycparser<3" \
		numpy==1.21.5 cffi==1.15.0
	.venv-board/bin/pip freeze > $@

# Installing the package must upgrade none of them. Two builds in one checkout take turns.
.venv-board/ready: .venv-board/image.txt $(NATIVE) | .venv/installed
	PYNQ_SNN_STRICT=1 $(CACHED) .venv-board/bin/python $(INSTALL) ".[test]"
	! .venv-board/bin/pip freeze | grep -vxFf - .venv-board/image.txt
	cd .venv-board && bin/pynq-snn demo --backend cpu
	touch $@
