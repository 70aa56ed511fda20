PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: demo test test-long test-banks test-embedded lint bench bench-design bench-speed tools clean

demo: $(READY) tools
	$(BIN)/chirpforge demo -o build/demo

test: lint tools
	$(BIN)/pytest -n 2 --dist loadfile

# Fresh installs from a wheel and from git, 1000 s injections, and many more random designs.
test-long: $(READY) tools
	$(BIN)/pytest -n 2 -m long

# Whole banks, one at a time since each uses every core. Prints their rows of docs/results.md.
test-banks: $(READY) tools
	$(BIN)/pytest -s -m banks

# The C on a Cortex-M4 and on aarch64 under QEMU, with Clang, and through CMake.
test-embedded: $(READY)
	@sh scripts/install-tools.sh embedded
	$(BIN)/pytest -n 2 -m embedded

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Prints the figures in docs/results.md and docs/speed.md.
bench: bench-design bench-speed

bench-design: $(READY) tools
	$(BIN)/python benchmarks/figures.py
	$(BIN)/python benchmarks/designers.py build/designers.png

bench-speed: $(READY) build/pycbc/.installed
	@sh scripts/install-tools.sh embedded fftw
	$(BIN)/python benchmarks/speed.py build/speed build/pycbc/bin/python
	$(BIN)/python benchmarks/microcontroller.py build/speed

# Apart, since PyCBC holds numpy and scipy back.
build/pycbc/.installed: | tools
	$(PYTHON) -m venv build/pycbc
	build/pycbc/bin/python -m pip install --quiet pycbc==2.11.0
	touch $@

tools:
	@sh scripts/install-tools.sh

$(READY): pyproject.toml | tools
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

clean:
	rm -rf build $(VENV)
