#!/usr/bin/env bash
# Runs the per-fracture work on a dask cluster that lives inside one Slurm job. Needs the `cluster` extra.
#   sbatch configs/slurm/dask.sbatch NETWORK FOLDER SIZE
# FOLDER must be on a file system that all nodes see. dask trusts whoever can reach its ports: set INTERFACE to the
# cluster's private network.
#SBATCH --ntasks=16
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=4G
#SBATCH --time=02:00:00
set -euo pipefail
network=$1 folder=$2 size=$3
mkdir -p "$folder"
scheduler=$folder/scheduler-$SLURM_JOB_ID.json
common=(--scheduler-file "$scheduler" --interface "${INTERFACE:-ib0}" --no-dashboard --dashboard-address 127.0.0.1:0)

dask scheduler "${common[@]}" --port 0 &
started=($!)
trap 'kill -KILL "${started[@]}" 2> /dev/null || true; rm -f "$scheduler"' EXIT
until [ -s "$scheduler" ]; do
    kill -0 "${started[0]}"
    sleep 1
done
srun dask worker "${common[@]}" --nthreads 1 --no-nanny &
started+=($!)

dfnagg run "$network" --size "$size" --keep 0.3 --order 2 --head xmin=1 --head xmax=0 \
    --scheduler "$scheduler" -o "$folder" --report "$folder/report.json"
