# Each target makes its own environment in VENV, with PYTHON.
ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS = Scripts
else
PYTHON ?= python3
SCRIPTS = bin
endif
VENV ?= .venv
RUN = $(VENV)/$(SCRIPTS)/python
INSTALL ?= $(RUN) -m pip install

.PHONY: demo test test-all lint docs benchmark

demo: $(VENV)/examples.installed
	$(RUN) examples/fluorescence.py --out output/demo

# _cluster.py sends a function to the workers by value, which fails once it holds the counters of the coverage.
test: $(VENV)/test.installed $(VENV)/examples.installed
	$(RUN) -m slipcover --source mwdask --omit mwdask/runner/_cluster.py --out $(VENV)/coverage.txt \
		-m pytest -q -n auto --maxprocesses 4 --dist loadfile $(TEST_OPTIONS)
	@$(RUN) -c "print('Lines of mwdask covered:', open('$(VENV)/coverage.txt').read().split()[-1], '%; see $(VENV)/coverage.txt')"

test-all:
	$(MAKE) test TEST_OPTIONS=--all

lint: $(VENV)/test.installed
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy
	$(VENV)/$(SCRIPTS)/lint-imports --no-cache

docs: $(VENV)/docs.installed
	$(RUN) -m sphinx -q -E -W --keep-going docs build/docs

benchmark: $(VENV)/benchmarks.installed
	$(RUN) -m benchmarks $(CASES)

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) --quiet --editable ".[$*]"
	$(RUN) -c "open('$@', 'w')"
