PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PEERS := .venv-peers
LOWEST := .venv-lowest
READY := $(VENV)/.installed
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: demo test test-slow test-lowest install lint stack bench gallery pins

demo: $(READY)
	$(BIN)/paleocloud demo

test: lint
	$(PYTEST) -m "not slow"

test-slow: $(READY)
	$(PYTEST) -m slow

# Every dependency at the lower bound that pyproject.toml gives it. TESTS narrows the run.
test-lowest: $(LOWEST)/.installed
	$(subst $(BIN),$(LOWEST)/bin,$(PYTEST)) -m "not slow" $(TESTS)

$(LOWEST)/.installed: pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	grep -oE '"[A-Za-z0-9_-]+(\[[a-z,]+\])?>=[0-9.]+' $< | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(LOWEST)/bounds.txt
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(LOWEST)/bin/python \
		--constraint $(LOWEST)/bounds.txt --editable '.[demo,dev,s3,gcs,azure,stack]'
	touch $@

install: $(READY)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

stack: $(READY)
	exec $(BIN)/python -m infra.stack

bench: $(READY)
	$(BIN)/python -m benchmarks.ensemble_design

bench-%: $(READY)
	$(BIN)/python -m benchmarks.$*

# Runs a study only if the store lacks its result. For options: make gallery ARGS=--help
gallery: $(READY)
	$(BIN)/python -m docs.draw_gallery $(ARGS)

# Other packages that benchmarks compare with live in an environment of their own.
bench-skill bench-reconstruction bench-common_era bench-compilation: $(PEERS)/.installed

$(PEERS)/.installed: benchmarks/peers/requirements.txt | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(PEERS)
	$(BIN)/uv pip install --quiet --python $(PEERS)/bin/python -r $<
	touch $@

pins: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras \
		--no-header --no-annotate pyproject.toml -o constraints.txt

$(BIN)/uv:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"paleocloud needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv

$(READY): pyproject.toml constraints.txt | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python \
		--constraint constraints.txt --editable '.[demo,dev,s3,gcs,azure,stack]'
	$(BIN)/python -m compileall -q paleocloud flows
	touch $@
