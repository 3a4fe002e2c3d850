# `make demo` and `make test` each set up all that they need, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

BUILD_INPUTS := pyproject.toml setup.py $(shell find hmmkit -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

.PHONY: demo test lint wheel benchmark clean

demo: $(VENV)/synth.installed
	recipes/demo/run.sh --work work/demo --stage 1

test: $(VENV)/test.installed
	"$(BIN)/python" -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/dev.installed
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

# The source archive, and from it a wheel for this system, in dist/. On Linux it becomes a manylinux wheel.
wheel: $(VENV)/packaging.installed
	rm -rf dist
	"$(BIN)/python" -m build --outdir dist
ifeq ($(shell uname),Linux)
	"$(BIN)/auditwheel" repair --wheel-dir dist dist/*-linux_*.whl
	rm dist/*-linux_*.whl
endif
	"$(BIN)/abi3audit" --strict dist/*.whl

$(VENV)/packaging.installed: | $(VENV)/bin/pip
	"$(BIN)/python" -m pip install --quiet abi3audit build cibuildwheel 'auditwheel; sys_platform == "linux"' 'patchelf; sys_platform == "linux"'
	touch $@

benchmark: $(VENV)/dev.installed
	"$(BIN)/python" benchmarks/run.py

# An extra's packages. pip finds hmmkit itself installed, so it does not compile the kernels again.
$(VENV)/%.installed: $(VENV)/built
	"$(BIN)/python" -m pip install --quiet 'hmmkit[$*]'
	touch $@

# An editable install. It is made again when a kernel changes, and no older build may hide the new one.
$(VENV)/built: $(BUILD_INPUTS) | $(VENV)/bin/pip
	find hmmkit -name '*.so' -delete
	"$(BIN)/python" -m pip install --quiet --editable .
	touch $@

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("hmmkit needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv "$(VENV)"

clean:
	rm -rf "$(VENV)" build dist work *.egg-info
	find hmmkit -name '*.so' -delete
