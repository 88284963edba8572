# make demo     run the four stages on a bundled network
# make test     run the tests; PYTEST_ARGS='-m slow' or '-m mpi' runs those that it leaves out
# make lint     run ruff, mypy and import-linter
# make petsc    add the petsc extra, against the PETSc of Debian or Ubuntu (libpetsc-real-dev) or that in PETSC_DIR
# make paper    regenerate the paper's study in out/paper
# make bench    time the stages against their peers; DATA is the folder with networks/ and meshes/
#
# Each creates the virtual environment $(VENV) first. None needs root.

PYTHON ?= python3
VENV ?= .venv
# Extras that need a compiler or a system library. Each is used if it can be built.
OPTIONAL ?= cholmod gco
PETSC_DIR ?= /usr/lib/petsc
DATA ?= $(DFNAGG_DATA)

BIN := $(abspath $(VENV))/bin
PIP := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check
DFNAGG := "$(BIN)/dfnagg"

.PHONY: demo test lint petsc paper bench install clean
.DELETE_ON_ERROR:

demo: install
	@mkdir -p out/demo
	$(DFNAGG) mesh data/demo.dat --size 0.4 -o out/demo/mesh.vtu
	$(DFNAGG) agglomerate out/demo/mesh.vtu --lambda 1 -o out/demo/agglomerate.vtu
	$(DFNAGG) conform out/demo/agglomerate.vtu -o out/demo/conform.vtu
	$(DFNAGG) solve out/demo/conform.vtu --order 2 --head xmin=1 --head xmax=0 -o out/demo/solve.vtu
	@echo "flow.xmin above is the flow into the network. Open out/demo/solve.vtu in ParaView to see the head."

test: $(VENV)/.with-test
	"$(BIN)/python" -m pytest -n auto -m "not slow and not mpi" $(PYTEST_ARGS)

lint: $(VENV)/.with-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

# petsc4py must be of PETSc's own release. Those before 3.20 need an older Cython.
petsc: install
	@test -f "$(PETSC_DIR)/include/petscversion.h" || { echo "No PETSc in $(PETSC_DIR): set PETSC_DIR"; exit 2; }
	minor=$$(awk '/define PETSC_VERSION_MINOR/ { print $$3 }' "$(PETSC_DIR)/include/petscversion.h") && \
	$(PIP) mpi4py setuptools wheel "cython$$([ $$minor -ge 20 ] || echo '<3')" && \
	PETSC_DIR="$(PETSC_DIR)" CFLAGS="-O0 -g0" $(PIP) --no-build-isolation --no-cache-dir --no-deps "petsc4py==3.$$minor.*"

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
