# Each target makes its own virtual environment, and needs only Python 3.11 or later.
PYTHON ?= python3

.PHONY: demo test test-slow lint docs benchmarks clean
.PRECIOUS: .venv-%/installed

demo: .venv-demo/installed
	.venv-demo/bin/python examples/demo.py

test: .venv-test/installed
	.venv-test/bin/python -m pytest -n 2 -m "not slow"

test-slow: .venv-test/installed
	.venv-test/bin/python -m pytest -n 2 -m slow

lint: .venv-lint/installed
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy

docs: .venv-docs/installed
	.venv-docs/bin/mkdocs build --strict

# `make benchmarks ONLY=fits` runs one of them.
ONLY ?= formulas absorption long_chains random_chains tenpy_tdvp \
	fits hard_leads many_body balanced heom reach calibration diamond bosons grids chains sweep \
	driven_leads jumps tutorials release
benchmarks: .venv-peers/installed
	for name in $(ONLY); do .venv-peers/bin/python benchmarks/$$name.py || exit 1; done

.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable '.$(if $(filter-out demo,$*),[$*])'
	touch $@

clean:
	rm -rf .venv-* dist output site
