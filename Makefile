# Needs Python 3.11 or newer and make, and npm for the JavaScript's linter. All else goes into .venv.
PYTHON ?= python3
BIN := .venv/bin
BIOME_VERSION := 2.3.11
BIOME := .venv/biome-$(BIOME_VERSION)/node_modules/.bin/biome
PYTEST := $(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder
INSTALL := $(BIN)/uv pip install --python $(BIN)/python -c constraints.txt -b constraints.txt
APT_INSTALL := [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null && apt-get update -qq \
	&& DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends
# The tests start many processes, and each would compile the whole project again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test test-fast lint pytest chromium pins release-check interface

demo: install
	$(BIN)/hydroest demo

install: .venv/installed

# Side by side, since mypy would leave a core idle. A failure of either fails the whole.
test: .venv/installed-for-tests $(BIOME)
	@$(MAKE) --no-print-directory -j 2 lint pytest

pytest: chromium
	$(PYTEST)

# The tests that need no PostgreSQL, Prefect, S3 server or Chromium.
test-fast: .venv/installed-for-tests
	$(PYTEST) -m 'not servers and not release'

lint: .venv/installed-for-tests $(BIOME)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIOME) check --error-on-warnings
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/deptry hecore db flows portal deploy

# Of the last commit, with the newest dependencies, outside the checkout: see docs/releasing.md.
release-check: .venv/installed-for-tests
	$(BIN)/pytest -m release tests/release

# Adds what is new to tests/release/interface.txt, and drops nothing from it.
interface: .venv/installed-for-tests
	PIN_INTERFACE=1 $(BIN)/pytest -q tests/release/test_interface.py

chromium: .venv/installed-for-tests
	@command -v chromium >/dev/null || command -v chromium-browser >/dev/null \
	|| { $(APT_INSTALL) chromium; } || $(BIN)/playwright install chromium

# Biome's makers publish it on npm, and not on PyPI.
$(BIOME): | $(BIN)/pip
	@command -v npm >/dev/null || { $(APT_INSTALL) npm; } \
	|| { echo "npm is needed to lint the portal's JavaScript: install Node.js" >&2; exit 1; }
	npm install --prefix .venv/biome-$(BIOME_VERSION) --ignore-scripts --no-audit --no-fund @biomejs/biome@$(BIOME_VERSION)

# Keeps the pins that still fit; `make pins UPGRADE=--upgrade` moves them all.
# Markers are dropped: a constraint on a package that is not installed does nothing.
pins: | .venv/has-uv
	cp constraints.txt .venv/pins.txt
	printf 'uv\nhatchling\neditables\n' | $(BIN)/uv pip compile pyproject.toml - --extra test $(UPGRADE) \
		--universal --python-version 3.11 --fork-strategy fewest \
		--quiet --no-header --no-annotate -o .venv/pins.txt
	sed 's/ ;.*//' .venv/pins.txt > constraints.txt

.venv/installed: pyproject.toml .venv/has-uv
	$(INSTALL) --compile-bytecode -e .
	@# An external database needs none, and the first start tries again.
	-$(BIN)/python -m deploy.fetch_postgres
	@touch $@

# Most modules are never imported, so the tests compile only those that they use.
.venv/installed-for-tests: pyproject.toml .venv/has-uv
	$(INSTALL) -e '.[test]'
	$(BIN)/python -m deploy.fetch_postgres
	@touch $@

.venv/has-uv: constraints.txt | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt uv
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
	|| { echo "Python 3.11 or newer is needed: name one, as in make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv .venv
