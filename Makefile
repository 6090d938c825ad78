# Every target builds the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint clean

demo: $(VENV)/.core
	$(BIN)/phasecut demo

test: $(VENV)/.all
	$(BIN)/pytest

lint: $(VENV)/.all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

# The peers ship compiled code that some platforms lack. Their tests skip without them.
$(VENV)/.all: $(VENV)/.core
	$(BIN)/pip install --quiet --editable ".[test,lint,lessons,dask]"
	-$(BIN)/pip install --quiet --editable ".[qics,sdpa]"
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info
