#!/usr/bin/env bash
#SBATCH --nodes=4 --ntasks-per-node=16 --mem-per-cpu=2G --time=01:00:00
# Meshes one shard of a network on each task, then solves on all the tasks together.
#   sbatch configs/slurm/petsc.sbatch NETWORK FOLDER SIZE
# FOLDER must be one that all nodes see. srun may need --mpi=pmix, or whatever suits the MPI that PETSc was built with.
set -euo pipefail
export FOLDER=$2 SIZE=$3
mkdir -p "$FOLDER/shards"
rm -f "$FOLDER"/shards/*.vtu

dfnagg traces "$1" -o "$FOLDER/network.traces"
srun --kill-on-bad-exit bash -o pipefail -c '
    dfnagg mesh "$FOLDER/network.traces" --size "$SIZE" --shard "$((SLURM_PROCID + 1))/$SLURM_NTASKS" --quiet |
        dfnagg agglomerate --keep 0.2 --quiet -o "$FOLDER/shards/$(printf %05d "$SLURM_PROCID").vtu"'
srun --kill-on-bad-exit dfnagg solve "$FOLDER"/shards/*.vtu --solver petsc --order 2 --head xmin=1 --head xmax=0 \
    --no-tables -o "$FOLDER/solve.pvtu" --report "$FOLDER/report.json"
