PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint install constraints kafka

demo: $(VENV)/.run
	$(BIN)/meshcast demo $(if $(PORT),--port $(PORT))

kafka:
	$(PYTHON) deploy/kafka/broker.py $(if $(PORT),--port $(PORT))

test: $(VENV)/.develop
	$(BIN)/python -m pytest $(PYTEST_ARGS)

lint: $(VENV)/.develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/.run

# Pins the newest versions that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/python -m pip install --quiet --no-compile -e '.[test,lint]'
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
