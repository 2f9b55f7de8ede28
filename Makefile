PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint types browser clean

run: .venv/.run
	$(BIN)/twistlab serve $(ARGS)

test: .venv/.dev browser
	$(BIN)/pytest -q -n 2 --dist loadfile $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow setuptools' package-dir, so it gets the installed layout as links.
types: .venv/.dev
	@mkdir -p build/typing/twistlab
	@for part in engine app assets; do ln -sfn ../../../$$part build/typing/twistlab/$$part; done
	$(BIN)/mypy -p twistlab.engine -p twistlab.app -p twistlab.assets

browser: .venv/.dev
	@sh .ci/get-browser $(BIN)

clean:
	rm -rf .venv build *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[dev]"
	@touch $@ .venv/.run
