PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
QUIETLY := --quiet --disable-pip-version-check
INSTALL := $(BIN)/python -m pip install $(QUIETLY) -c constraints.txt
# Three keep two cores busy, since the one with the Kafka tests often waits.
WORKERS ?= 3
# Each on one thread: spinning OpenMP threads would starve each other. tests/conftest.py sets the order.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n $(WORKERS) --dist loadgroup --no-loadscope-reorder

.PHONY: demo run test lint install constraints kafka wheel test-quick bytecode

demo: $(VENV)/.run
	$(BIN)/meshcast demo $(if $(PORT),--port $(PORT))

# Serves the workspace in DIR. The first time, it prints a link for setting that up in a browser.
run: $(VENV)/.run
	$(BIN)/meshcast serve -w "$(or $(DIR),workspace)" $(if $(PORT),--port $(PORT)) $(if $(HOST_ADDRESS),--host $(HOST_ADDRESS))

kafka:
	$(PYTHON) deploy/kafka/broker.py $(if $(PORT),--port $(PORT))

test: bytecode
	$(PYTEST) $(PYTEST_ARGS)

# Without the tests that need Kafka or a browser.
test-quick: bytecode
	$(PYTEST) -m "not kafka and not browser" $(PYTEST_ARGS)

# The tests start meshcast many times. Under PYTHONDONTWRITEBYTECODE each start would compile it anew.
bytecode: $(VENV)/.develop
	$(BIN)/python -m compileall -q meshcast

# Builds dist/*.whl, and runs it from a clean environment outside the checkout.
wheel:
	rm -rf dist
	clean=$$(mktemp -d) && trap 'rm -rf "$$clean"' EXIT && $(PYTHON) -m venv "$$clean" \
	&& "$$clean/bin/pip" wheel $(QUIETLY) --no-deps --wheel-dir dist . \
	&& "$$clean/bin/pip" install $(QUIETLY) -c constraints.txt dist/*.whl \
	&& "$$clean/bin/python" .ci/check_wheel.py

lint: $(VENV)/.develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/.run

# Pins the newest versions that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/python -m pip install --quiet --no-compile -e '.[test,lint,bench]'
	build/pins/bin/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "meshcast needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing meshcast into $(VENV) ..."
	$(INSTALL) -e .
	@touch $@

$(VENV)/.develop: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing meshcast and its test tools into $(VENV) ..."
	$(INSTALL) -e '.[test,lint]'
	@touch $@ $(VENV)/.run
