# Each target sets up what it needs in .venv. CONTRIBUTING.md describes them.
PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
TESTS ?= tests
# Python byte-compiles the few modules that are imported, where pip would do all of Torch and Ray.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := -m pip install --quiet --disable-pip-version-check --no-compile
PYTEST := -m pytest -n auto --maxprocesses 4 --dist worksteal
# cyipopt builds against the system's Ipopt. Without that, the tests that need it are skipped.
EXTRAS := -e ".[rl,ray,offline,parquet,pettingzoo$$(pkg-config --exists ipopt 2>/dev/null && echo ,ipopt)]"

.PHONY: demo test pytest compile lint docs test-lowest speed clean

demo: .venv/core.stamp
	$(BIN)/dcmg run --out runs/demo

test: .venv/dev.stamp
	$(MAKE) --no-print-directory -j2 lint compile
	$(MAKE) --no-print-directory pytest

pytest: .venv/dev.stamp
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) $(TESTS)

compile: .venv/core.stamp
	$(BIN)/python tests/support/compile_all.py

# mypy knows a package by its folder's name, so it reads baselines/ through a link.
lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	mkdir -p .venv/typed && ln -sfn ../../baselines .venv/typed/dcmg_baselines
	MYPYPATH=.venv/typed $(BIN)/mypy -p dcmg_gym -p dcmg_baselines
	MYPYPATH=.venv/typed $(BIN)/mypy benchmarks scripts

docs: .venv/dev.stamp
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site
	@echo "The manual is at build/site/docs/index.html"

# Old releases use what their own dependencies have since deprecated, and an old Ray leaves files open.
test-lowest: $(LOWEST)/stamp
	OMP_NUM_THREADS=1 $(LOWEST)/bin/python $(PYTEST) -W ignore::DeprecationWarning -W ignore::ResourceWarning $(TESTS)

speed: .venv/dev.stamp
	$(BIN)/python benchmarks/env_speed.py

clean:
	rm -rf .venv build dist *.egg-info

.venv/core.stamp: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python $(INSTALL) -e .
	touch $@

.venv/dev.stamp: .venv/core.stamp requirements-dev.txt
	$(BIN)/python $(INSTALL) -r requirements-dev.txt $(EXTRAS)
	touch $@

# Each "name>=version" among the project's dependencies becomes "name==version".
$(LOWEST)/stamp: pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv $(LOWEST)
	sed -n '/^dependencies/,/^\[project.scripts/p' pyproject.toml | grep -o '[^"]*>=[0-9.]*' \
		| sed 's/\[.*\]//; s/>=/==/' > $(LOWEST)/constraints.txt
	sed '/^# Tools/,$$d' requirements-dev.txt > $(LOWEST)/requirements.txt
	$(LOWEST)/bin/python $(INSTALL) -c $(LOWEST)/constraints.txt -r $(LOWEST)/requirements.txt $(EXTRAS)
	touch $@
