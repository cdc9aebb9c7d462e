PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-window lint

demo: $(VENV)/.installed
	$(BIN)/adcg demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n 2

# On Linux without a screen: xvfb-run make test-window
test-window: $(VENV)/.installed-view
	ADCG_NEEDS_WINDOW=1 $(BIN)/pytest -q tests/viewer

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed

$(VENV)/.installed-view: $(VENV)/.installed-dev
	$(BIN)/pip install --quiet --editable '.[dev,view]'
	touch $@
