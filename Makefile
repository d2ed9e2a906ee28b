# Each target sets up what it needs in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
# The folders are listed too, as removing a file changes only them.
BUILD_INPUTS := pyproject.toml setup.py kernels $(wildcard kernels/* kernels/host/*)

.PHONY: demo test test-slow lint docs bench gpu-report differential clean
.NOTPARALLEL:

demo: .venv/has-core
	$(BIN)/python examples/demo.py

test: .venv/has-all
	$(BIN)/python -m pytest -n auto --dist worksteal -m "not slow" $(ARGS)

test-slow: .venv/has-all
	$(BIN)/python -m pytest -n auto --dist worksteal -m slow $(ARGS)

lint: .venv/has-all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/clang-format --dry-run --Werror $(wildcard kernels/*.cu kernels/*.cuh kernels/host/*)
	$(BIN)/hadolint Dockerfile

docs: .venv/has-all
	$(BIN)/mkdocs build --strict

bench: .venv/has-bench
	$(BIN)/python -m bench $(ARGS)

# CuPy must match the machine's CUDA, and `dev` brings that for 13: for 12, see docs/guide/gpu.md.
gpu-report: .venv/has-all
	$(BIN)/python -m bench.report $(ARGS)

differential: .venv/has-all
	$(BIN)/python -m tests.differential --cases 100000 $(ARGS)

clean:
	rm -rf .venv build dist gpuconv.egg-info gpuconv/backends/_host*.so

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# The install outlives a failed compilation, so old kernels are removed first and not run in place of new.
# Bytecode is made on first import: making all of it for SciPy, CuPy and the rest takes long.
define install
	rm -f gpuconv/backends/_host*.so
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '$(1)'
endef

.venv/has-core: $(BUILD_INPUTS) | $(BIN)/pip
	$(call install,.)
	@touch $@

.venv/has-bench: $(BUILD_INPUTS) | $(BIN)/pip
	$(call install,.[bench])
	@touch $@ .venv/has-core

.venv/has-all: $(BUILD_INPUTS) | $(BIN)/pip
	$(call install,.[dev])
	@touch $@ .venv/has-bench .venv/has-core
