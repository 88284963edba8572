# The study of Sorgente et al., "Mesh quality agglomeration algorithm for the virtual element method applied to
# discrete fracture networks", section 4. Each stage of each case is one file, so `make -j` works and a second run
# does nothing. A case's folder names its parameters:
#
#   $(OUT)/network1/area0.01/mesh.vtu
#                           /lambda0.25/agglomerate.vtu, conform.vtu
#                                      /order2-monomial/solve.vtu

DFNAGG ?= dfnagg
PYTHON ?= python3
OUT ?= ../out/paper

# The grid. LAMBDAS starts with 0, and the meshes go from coarse to fine.
AREAS = 0.1 0.01 0.001
TRIANGLES = 100 200
LAMBDAS = 0 0.25 1
ORDERS = 1 2 3
BASES = monomial orthonormal

# A line across the middle of fracture 49 of the stand-in for Network 2.
LINE = 325.4328 -322.0565 395.8350 777.0048 -310.9790 398.8283

MESHES1 = $(AREAS:%=$(OUT)/network1/area%)
MESHES2 = $(TRIANGLES:%=$(OUT)/network2/triangles%)
MERGES = $(foreach mesh,$(MESHES1) $(MESHES2),$(LAMBDAS:%=$(mesh)/lambda%))
SOLVES = $(foreach merge,$(MERGES),$(foreach order,$(ORDERS),$(BASES:%=$(merge)/order$(order)-%)))
PROBES = $(LAMBDAS:%=$(lastword $(MESHES2))/lambda%/$(HIGHEST)/probe.csv)
STAGES = $(addsuffix /mesh.vtu,$(MESHES1) $(MESHES2)) $(MERGES:=/agglomerate.vtu) $(MERGES:=/conform.vtu) $(SOLVES:=/solve.vtu)

# The cases that the paper has pictures of.
BASIS = $(firstword $(BASES))
HIGHEST = order$(lastword $(ORDERS))-$(BASIS)
MOST = lambda$(lastword $(LAMBDAS))
COARSE = $(firstword $(MESHES1))
MIDDLE = $(or $(word 2,$(MESHES1)),$(COARSE))
FINE = $(lastword $(MESHES1))
REALISTIC = $(firstword $(MESHES2))

FIG = $(OUT)/figures
TABLES = $(addprefix $(OUT)/,energies.csv qualities.csv solves.csv discrepancies.csv line.csv)
ERROR_MAPS = $(foreach order,$(ORDERS),$(LAMBDAS:%=$(FIG)/network1-error-order$(order)-lambda%.png))
CHARTS = $(addprefix $(FIG)/,convergence.png expected.png line.png discrepancies.png)
FIGURES = $(CHARTS) $(ERROR_MAPS) \
	$(addprefix $(FIG)/network1-,coarse.png middle.png edges.png quality.png $(LAMBDAS:%=head-lambda%.png)) \
	$(addprefix $(FIG)/network2,.png -before.png -after.png -edges.png -head.png)

# The value in a folder's name: $(call setting,lambda,a/b/lambda0.25) is 0.25.
setting = $(patsubst $1%,%,$(notdir $2))
parent = $(patsubst %/,%,$(dir $1))
# One thread each: the parallelism is make's.
STAGE = --quiet --jobs 1 -o $*/$1.vtu --report $*/$1.json
PLOT = $(DFNAGG) plot --quiet --width 900 -o $@

.PHONY: all docs
.SUFFIXES:
.DELETE_ON_ERROR:
.SECONDEXPANSION:

all: $(OUT)/report.md $(STAGES)

# The four stages.

$(OUT)/network1/area%/mesh.vtu: ../data/network1.csv
	@mkdir -p $(@D)
	$(DFNAGG) mesh $< --max-area $* --quiet --jobs 1 -o $@

$(OUT)/network2/triangles%/mesh.vtu: ../data/network2_standin.dat
	@mkdir -p $(@D)
	$(DFNAGG) mesh $< --triangles $* --quiet --jobs 1 -o $@

%/agglomerate.vtu %/agglomerate.json: $$(call parent,$$*)/mesh.vtu
	@mkdir -p $*
	$(DFNAGG) agglomerate $< --lambda $(call setting,lambda,$*) --per-fracture $(call STAGE,agglomerate)

%/conform.vtu: %/agglomerate.vtu
	$(DFNAGG) conform $< --quiet --jobs 1 -o $@

problem = $(if $(filter $(OUT)/network1/%,$1),../configs/network1.toml,../configs/network2.toml)
element = $(subst -, --basis ,$(call setting,order,$1))

%/solve.vtu %/solve.json: $$(call parent,$$*)/conform.vtu $$(call problem,$$*)
	@mkdir -p $*
	$(DFNAGG) solve $< --problem $(word 2,$^) --order $(call element,$*) --stabilization paper \
		--diagnostics --no-bounds $(call STAGE,solve)

%/probe.csv: %/solve.vtu
	$(DFNAGG) probe $< --fracture 49 --line $(LINE) --samples 200 --quiet -o $@

# Tables, charts and the report. The stamp's name holds the grid, so that another grid makes them again.

empty =
GRID = $(OUT)/.grid-$(subst $(empty) $(empty),_,$(strip $(AREAS) $(TRIANGLES) $(LAMBDAS) $(ORDERS) $(BASES)))

$(GRID):
	@mkdir -p $(FIG) && rm -f $(OUT)/.grid-* && touch $@

$(OUT)/energies.csv $(OUT)/qualities.csv: $(MERGES:=/agglomerate.json)
$(OUT)/solves.csv $(OUT)/discrepancies.csv: $(SOLVES:=/solve.json)
$(OUT)/line.csv: $(PROBES)
$(TABLES): tables.py study.py $(GRID)
	@echo "$(PYTHON) tables.py $@ ..."
	@$(PYTHON) tables.py $@ $(filter %.json %.csv,$^)

$(FIG)/convergence.png $(FIG)/expected.png: $(OUT)/solves.csv
$(FIG)/line.png: $(OUT)/line.csv
$(FIG)/discrepancies.png: $(OUT)/discrepancies.csv
$(CHARTS): charts.py study.py
	$(PYTHON) charts.py $(filter %.csv,$^) $@

$(OUT)/report.md: report.py claims.py study.py $(TABLES) $(FIGURES)
	$(PYTHON) report.py $@

docs: $(OUT)/report.md
	$(PYTHON) refresh.py $< ../docs/paper.md

# Pictures.

$(FIGURES): $(GRID)

$(FIG)/network1-coarse.png: $(COARSE)/mesh.vtu
	$(PLOT) $(COARSE)/mesh.vtu
$(FIG)/network1-middle.png: $(MIDDLE)/mesh.vtu
	$(PLOT) $(MIDDLE)/mesh.vtu
$(FIG)/network1-edges.png: $(FINE)/$(MOST)/agglomerate.vtu $(FINE)/mesh.vtu
	$(PLOT) $< --before $(FINE)/mesh.vtu --fracture 3 --window -0.35 -0.35 0.35 0.35
$(FIG)/network1-quality.png: $(FINE)/$(MOST)/agglomerate.vtu
	$(PLOT) $< --fracture 3 --color quality --colormap Reds_r
$(FIG)/network1-head-%.png: $(MIDDLE)/%/$(HIGHEST)/solve.vtu
	$(PLOT) $< --color head --colormap coolwarm

# The maps of one order share a scale: three decades below the largest error at any lambda.
$(FINE)/range-order%.txt: $$(foreach lambda,$$(LAMBDAS),$(FINE)/lambda$$(lambda)/order$$*-$(BASIS)/solve.vtu) span.py $(GRID)
	for file in $(filter %.vtu,$^); do $(DFNAGG) info --json $$file; done | $(PYTHON) span.py error_h1 > $@

$(ERROR_MAPS): $(ORDERS:%=$(FINE)/range-order%.txt)
$(ERROR_MAPS): $(FIG)/network1-error-%.png: $(FINE)/$$(word 2,$$(subst -, ,$$*))/$$(word 1,$$(subst -, ,$$*))-$(BASIS)/solve.vtu
	$(PLOT) $< --fracture 3 --color error_h1 --log --colormap coolwarm --no-edges --no-traces \
		--range $$(cat $(FINE)/range-$(word 1,$(subst -, ,$*)).txt)

$(FIG)/network2.png: ../data/network2_standin.dat
	$(PLOT) $<
$(FIG)/network2-before.png: $(REALISTIC)/mesh.vtu
	$(PLOT) $< --fracture 3 --color quality --colormap Reds_r
$(FIG)/network2-after.png: $(REALISTIC)/$(MOST)/agglomerate.vtu
	$(PLOT) $< --fracture 3 --color quality --colormap Reds_r
$(FIG)/network2-edges.png: $(REALISTIC)/$(MOST)/agglomerate.vtu $(REALISTIC)/mesh.vtu
	$(PLOT) $< --before $(REALISTIC)/mesh.vtu --fracture 3
$(FIG)/network2-head.png: $(REALISTIC)/$(MOST)/order$(firstword $(ORDERS))-$(BASIS)/solve.vtu
	$(PLOT) $< --color head
