PYTHON ?= python3
BIN := .venv/bin
QUICK := tests/documents tests/runtime tests/docs tests/actors/vision tests/actors/test_copies.py tests/test_imports.py

.PHONY: demo runtime test quick lint types

demo: .venv/.demo
	$(BIN)/funnelflow run carrot-flawed

# The runtime and its commands alone, with no compiler.
runtime: .venv-runtime/.installed

test: .venv/.dev .venv/push-t
	$(BIN)/pytest -n 3 --dist worksteal

# Under a minute: of the runtime and the cameras, the tests that start no process, and a few that go from end to end.
quick: .venv/.dev
	FUNNELFLOW_MODEL_EXAMPLES=15 $(BIN)/pytest -n 2 --dist worksteal -m 'not slow' $(QUICK)

lint: types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: .venv/.dev
	rm -rf build/types
	mkdir -p build/types/funnelflow
	cp -r documents runtime control actors graphs tools build/types/funnelflow
	$(BIN)/basedpyright

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# Without its dependencies, since the opencv-python that it asks for would overwrite our cv2.
.venv/push-t: | $(BIN)/pip
	$(BIN)/pip install --quiet --no-deps --target $@ gym-pusht==0.1.8

.venv/.demo: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.demo

.venv-runtime/.installed: light/pyproject.toml
	$(PYTHON) -m venv .venv-runtime
	.venv-runtime/bin/pip install --quiet --only-binary :all: --editable ./light
	touch $@
