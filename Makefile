PYTHON ?= python3
BIN = .venv/bin
IN_PARALLEL = --numprocesses 2 --dist loadfile
ON_WINDOWS = tests/test_windows.py tests/ingest/test_redaction.py tests/commands/test_commands.py

.PHONY: demo test lint pytest test-slow test-oldest test-windows check-wheels

demo: .venv/has-stddb
	$(BIN)/stddb demo

# Many tests start Python afresh, and each would compile the libraries again.
unexport PYTHONDONTWRITEBYTECODE

test: .venv/has-tools
	$(MAKE) --jobs 2 --no-print-directory lint pytest

lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/deno lint
	$(BIN)/deno check stddb/server/page/*.js

pytest: .venv/has-tools
	$(BIN)/pytest -q $(IN_PARALLEL) -m "not slow"

# The longest tests, which would take "make test" beyond a quarter of an hour.
test-slow: .venv/has-tools
	$(BIN)/pytest -q $(IN_PARALLEL) -m slow

# The same tests, with each dependency at its lower bound.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	grep -oE '[a-z_-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/' > .venv-oldest/bounds.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/bounds.txt \
		--editable '.[dev]'
	NUMBA_CACHE_DIR="$(CURDIR)/.venv-oldest/kernels" .venv-oldest/bin/pytest -q $(IN_PARALLEL)

# The tests that files, processes and text matter to, by Windows' own Python under Wine.
test-windows: .venv/has-uv
	PATH="$(CURDIR)/$(BIN):$$PATH" tools/wine_python.sh .venv-windows
	.venv-windows/python -m pytest -q $(ON_WINDOWS)

check-wheels: .venv/has-uv
	$(BIN)/python tools/check_wheels.py

.venv/has-uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv
	touch $@

.venv/has-stddb: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

.venv/has-tools: .venv/has-stddb
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]' torch==2.13.0
	touch $@
