PYTHON ?= python3
JOBS ?= 2
BIN := .venv/bin
PSBENCH := $(BIN)/psbench

# Most modules of the extras are never used, so they are compiled on import and not by pip.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: reproduce test lint check-wheel studies compare bench clean

reproduce: .venv/base
	$(PSBENCH) run --all --plot results/table3.svg
	$(PSBENCH) run --all --no-times --format markdown --output results/
	$(PSBENCH) run --all --no-times --format csv --output results/
	$(PSBENCH) verify --output results/verification.md

test: lint
	$(BIN)/pytest --numprocesses $(JOBS) --dist worksteal

lint: .venv/everything
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Install a built wheel, with only what it declares, and use it in an empty folder.
# It is built from a copy, so that .venv can be set up at the same time.
check-wheel:
	set -e; place=$$(mktemp -d); trap 'rm -rf "$$place"' EXIT; \
	mkdir "$$place/source"; cp -R pyproject.toml README.md psbench problems configs "$$place/source"; \
	$(PYTHON) -m venv "$$place/venv"; \
	"$$place/venv/bin/pip" install --quiet --no-compile "$$place/source"; \
	mkdir "$$place/empty"; cd "$$place/empty"; \
	../venv/bin/python "$(CURDIR)/tests/load_bundled.py"; \
	../venv/bin/psbench run --table 2; \
	../venv/bin/psbench verify --table 5 > /dev/null

studies: .venv/everything
	$(PSBENCH) run configs/ablation.toml --jobs $(JOBS) --output results/ablation.md
	$(PSBENCH) run configs/structure.toml --jobs $(JOBS) --output results/structure.md \
		--report .psbench/structure

compare: .venv/everything
	$(PSBENCH) run configs/comparison.toml --jobs $(JOBS) --report results/comparison

bench: .venv/everything
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.scoreboard
	$(BIN)/python -m benchmarks.large_study

clean:
	rm -rf .venv .psbench *.egg-info

.venv/base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "psbench needs Python 3.11 or later; run make with PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/everything: .venv/base
	$(BIN)/pip install --quiet --no-compile --editable ".[dev,peers,nomad,cutest,suites,cluster]"
	touch $@
