# Every target sets up what it needs in a virtual environment. Only Python 3.11+ is assumed.
PYTHON ?= python3
VENV ?= .venv
JOBS ?= 2
BIN := $(VENV)/bin
COMPILED := build/compiled
# The tests' packages get their bytecode as they are imported, since most modules never are.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo tools compiled test test-minimum lint pins

demo: $(VENV)/.installed
	$(BIN)/python examples/demo.py

# The tests start from a copy of the compiled loops, so that no two processes compile the same one.
test: $(COMPILED)/.filled
	rm -rf $(COMPILED)-copy && cp -R $(COMPILED) $(COMPILED)-copy
	UPRA_TEST_COMPILED=$(abspath $(COMPILED)) NUMBA_CACHE_DIR=$(abspath $(COMPILED))-copy \
		$(BIN)/python -m pytest -n $(JOBS) --dist worksteal --durations 20

compiled: $(COMPILED)/.filled

$(COMPILED)/.filled: $(VENV)/.installed-test $(shell find upra_dask -name '*.py')
	NUMBA_CACHE_DIR=$(abspath $(@D)) $(BIN)/upra compile
	@touch $@

# The quick tests, with each dependency at the oldest version that pyproject.toml allows.
QUICK := tests/inputs tests/results tests/graph tests/test_cli.py tests/test_bad_input.py \
	tests/clusters/test_connect.py tests/stats/test_paper_method.py
test-minimum: $(VENV)-minimum/.installed
	$(VENV)-minimum/bin/python -m pytest -n $(JOBS) --dist worksteal $(QUICK) -k "not any_chunks"

tools: $(VENV)/.installed-test $(VENV)/.installed-lint

lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Renew the versions that the container image installs.
pins:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/pip install --quiet ".[netcdf,tables,s3]"
	{ echo '# The versions that the image installs. `make pins` renews them.'; \
		build/pins/bin/pip freeze --exclude upra-dask; } > cluster_configs/constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed; name one, as in make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)-minimum/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	sed -nE '/^dependencies/,/^all /p' $< | grep -oE '[A-Za-z0-9-]+(\[array\])?>=[0-9.]+' \
		| sed -E 's/(\[array\])?>=/==/' > $(@D)/minimum.txt
	$(@D)/bin/pip install --quiet --requirement $(@D)/minimum.txt --editable ".[test]"
	@touch $@

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[$*]"
	@touch $@
