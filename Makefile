# make demo     run the four stages on a bundled network
# make test     run the tests
# make lint     run ruff, mypy and import-linter
# make paper    regenerate the paper's study in out/paper
# make bench    time the stages against their peers; DATA is the folder with networks/ and meshes/
#
# Each creates the virtual environment $(VENV) first. None needs root.

PYTHON ?= python3
VENV ?= .venv
# Extras that need a compiler or a system library. Each is used if it can be built.
OPTIONAL ?= cholmod gco
DATA ?= $(DFNAGG_DATA)

BIN := $(abspath $(VENV))/bin
PIP := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check
DFNAGG := "$(BIN)/dfnagg"

.PHONY: demo test lint paper bench install clean
.DELETE_ON_ERROR:

demo: install
	@mkdir -p out/demo
	$(DFNAGG) mesh data/demo.dat --size 0.4 -o out/demo/mesh.vtu
	$(DFNAGG) agglomerate out/demo/mesh.vtu --lambda 1 -o out/demo/agglomerate.vtu
	$(DFNAGG) conform out/demo/agglomerate.vtu -o out/demo/conform.vtu
	$(DFNAGG) solve out/demo/conform.vtu --order 2 --head xmin=1 --head xmax=0 -o out/demo/solve.vtu
	@echo "flow.xmin above is the flow into the network. Open out/demo/solve.vtu in ParaView to see the head."

test: $(VENV)/.with-test
	"$(BIN)/python" -m pytest -n auto $(PYTEST_ARGS)

lint: $(VENV)/.with-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

paper: install
	$(MAKE) -C paper DFNAGG="$(BIN)/dfnagg" PYTHON="$(BIN)/python"

bench: $(VENV)/.with-bench
	@test -n "$(DATA)" || { echo "Name the folder that holds networks/ and meshes/: make bench DATA=FOLDER"; exit 2; }
	"$(BIN)/python" -m benchmarks "$(DATA)" $(BENCH_ARGS)

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv "$(VENV)"
	$(PIP) -e .
	@for extra in $(OPTIONAL); do \
	    if $(PIP) -e ".[$$extra]" > "$(VENV)/$$extra.log" 2>&1; then echo "Using the $$extra extra."; \
	    else echo "The $$extra extra cannot be built here, and dfnagg works without it. See $(VENV)/$$extra.log."; fi; \
	done
	@touch $@

$(VENV)/.with-%: $(VENV)/.installed
	$(PIP) -e ".[$*]"
	@touch $@

clean:
	rm -rf out build dist
