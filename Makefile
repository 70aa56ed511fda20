PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: demo test test-long test-banks lint bench tools clean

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

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Prints the figures in docs/results.md.
bench: $(READY) tools
	$(BIN)/python tests/benchmarks/figures.py
	$(BIN)/python tests/benchmarks/designers.py build/designers.png

tools:
	@sh scripts/install-tools.sh

$(READY): pyproject.toml | tools
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

clean:
	rm -rf build $(VENV)
