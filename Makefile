PYTHON ?= python3
BIN := .venv/bin
OLDEST_PYTHON ?= python$(shell sed -n 's/^python_requires = >=//p' setup.cfg)
OLDEST := build/oldest
JOBS ?= 2

.PHONY: demo test test-oldest tables notebooks docs lint clean

demo: .venv/core
	@mkdir -p build
	$(BIN)/polyr1 complete examples/rank_one.csv --method relaxation --certificate build/tight.json
	$(BIN)/polyr1 verify build/tight.json
	$(BIN)/polyr1 complete examples/choi.csv --method relaxation --certificate build/not_tight.json
	$(BIN)/polyr1 verify build/not_tight.json
	$(BIN)/polyr1 complete examples/rank_one.csv
	@echo
	@cat examples/airline.csv
	$(BIN)/polyr1 complete examples/airline.csv --out build/airline_filled.csv
	@cat build/airline_filled.csv

test: .venv/dev
	$(BIN)/pytest -q -n $(JOBS)

test-oldest: $(OLDEST)/ready
	$(OLDEST)/bin/python -m pytest -q -n $(JOBS) $(TESTS)

tables: .venv/core
	$(BIN)/python -m benchmarks.paper $(if $(QUICK),--quick)

notebooks: .venv/dev
	$(BIN)/python -m docs.refresh

docs: .venv/docs
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs . build/site
	@echo "Open build/site/docs/index.html"

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/dev: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ .venv/core

.venv/docs: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[docs]"
	touch $@ .venv/core

# Every lower bound in setup.cfg becomes an exact version.
$(OLDEST)/ready: setup.cfg
	test -x $(OLDEST)/bin/python || $(OLDEST_PYTHON) -m venv $(OLDEST)
	sed -n 's/^  *\([A-Za-z0-9_-]*\)>=/\1==/p' setup.cfg > $(OLDEST)/versions.txt
	$(OLDEST)/bin/python -m pip install -q -c $(OLDEST)/versions.txt -e ".[dev]"
	touch $@
