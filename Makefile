PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
PARALLEL ?= --numprocesses 2 --dist loadfile

.PHONY: install demo test test-slow lint bench reference

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Preictal needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: $(INSTALLED)
	@$(BIN)/preictal demo
	@echo "(Run 'source $(BIN)/activate' first, to have the preictal command.)"

test: $(INSTALLED)
	$(BIN)/pytest -m 'not slow and not topology' $(PARALLEL)

test-slow: $(INSTALLED)
	$(BIN)/pytest -m slow $(PARALLEL)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks $(ONLY)

reference: $(INSTALLED)
	$(BIN)/python -m tests.reference
