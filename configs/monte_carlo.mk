# The conductivity tensor of many random networks, one row each in $(OUT)/conductivity.csv:
#   make -f configs/monte_carlo.mk -j 4 COUNT=100
# Raising COUNT later computes only the new networks. SIDES=closed gives the permeameter's values, and
# BOX="X0 Y0 Z0 X1 Y1 Z1" those of a part of each network. A box that no fracture touches gets a row of zeros.
DFNAGG ?= dfnagg
COUNT ?= 20
SIZE ?= 0.7
SIDES ?= held
BOX ?=
OUT ?= out/monte_carlo
RECIPE ?= $(dir $(lastword $(MAKEFILE_LIST)))monte_carlo.toml

SHELL := bash
.SHELLFLAGS := -o pipefail -c
.DELETE_ON_ERROR:
.PRECIOUS: $(OUT)/%.dat

TENSORS := $(foreach seed,$(shell seq $(COUNT)),$(OUT)/$(seed).csv)

$(OUT)/conductivity.csv: $(TENSORS)
	awk -F, 'BEGIN { print "seed,K_xx,K_yy,K_zz,K_1,K_2,K_3" } \
	    FNR == 1 { row = FILENAME; gsub(/.*\/|\.csv/, "", row) } \
	    FNR > 1 { row = row "," (FNR <= 4 ? $$FNR : $$5) } \
	    FNR == 7 { print row }' $^ > $@

$(OUT)/%.dat: $(RECIPE)
	@mkdir -p $(@D)
	$(DFNAGG) generate $< --seed $* -q -o $@

$(OUT)/%.csv: $(OUT)/%.dat
	$(DFNAGG) mesh $< $(if $(BOX),--box $(BOX)) --allow-empty --size $(SIZE) -q -j 1 \
	    | $(DFNAGG) agglomerate --lambda 1 -q -j 1 | $(DFNAGG) conform -q \
	    | $(DFNAGG) upscale --sides $(SIDES) --order 2 -q -j 1 -o $@
