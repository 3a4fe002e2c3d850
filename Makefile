# `make demo` and `make test` each set up all that they need, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

BUILD_INPUTS := pyproject.toml setup.py $(shell find hmmkit -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

.PHONY: demo test lint benchmark clean

demo: $(VENV)/synth.installed
	recipes/demo/run.sh --work work/demo --stage 1

test: $(VENV)/dev.installed
	"$(BIN)/python" -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/dev.installed
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

benchmark: $(VENV)/dev.installed
	"$(BIN)/python" benchmarks/run.py

# An extra's packages. pip finds hmmkit itself installed, so it does not compile the kernels again.
$(VENV)/%.installed: $(VENV)/built
	"$(BIN)/python" -m pip install --quiet 'hmmkit[$*]'
	touch $@

# An editable install. It is made again when a kernel changes, and no older build may hide the new one.
$(VENV)/built: $(BUILD_INPUTS)
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("hmmkit needs Python 3.11 or newer: try make PYTHON=python3.11")'
	test -x "$(BIN)/pip" || $(PYTHON) -m venv "$(VENV)"
	find hmmkit -name '*.so' -delete
	"$(BIN)/python" -m pip install --quiet --editable .
	touch $@

clean:
	rm -rf "$(VENV)" build dist work *.egg-info
	find hmmkit -name '*.so' -delete
