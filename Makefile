PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/.demo
	$(BIN)/funnelflow run carrot-flawed

test: .venv/.dev .venv/push-t
	$(BIN)/pytest -n 3 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# Apart, since gym-pusht needs Pymunk 6, and the other tests use Pymunk 7.
.venv/push-t: | $(BIN)/pip
	$(BIN)/pip install --quiet --no-deps --target $@ gym-pusht==0.1.8 'pymunk>=6.6,<7'

.venv/.demo: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.demo
