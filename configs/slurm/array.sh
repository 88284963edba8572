#!/usr/bin/env bash
# Finds a network's traces, meshes and agglomerates it as a Slurm job array, then conforms and solves it on one node.
#   bash configs/slurm/array.sh NETWORK FOLDER SHARDS SIZE
# If a job fails, those that wait for it are cancelled: by default Slurm would leave them pending for ever.
set -euo pipefail
export NETWORK=$1 FOLDER=$2 SHARDS=$3 SIZE=$4
mkdir -p "$FOLDER"

traces=$(sbatch --parsable --cpus-per-task=8 --mem=8G --time=00:30:00 <<'JOB'
#!/usr/bin/env bash
dfnagg traces "$NETWORK" -o "$FOLDER/network.traces"
JOB
)

array=$(sbatch --parsable --dependency="afterok:${traces%%;*}" --kill-on-invalid-dep=yes --array="1-$SHARDS" \
    --cpus-per-task=2 --mem=4G --time=00:30:00 <<'JOB'
#!/usr/bin/env bash
set -euo pipefail
dfnagg mesh "$FOLDER/network.traces" --size "$SIZE" --shard "$SLURM_ARRAY_TASK_ID/$SHARDS" |
    dfnagg agglomerate --keep 0.3 -o "$FOLDER/shard-$SLURM_ARRAY_TASK_ID.vtu"
JOB
)

sbatch --dependency="afterok:${array%%;*}" --kill-on-invalid-dep=yes --cpus-per-task=8 --mem=32G --time=02:00:00 <<'JOB'
#!/usr/bin/env bash
set -euo pipefail
dfnagg conform "$FOLDER"/shard-*.vtu -o "$FOLDER/conform.vtu"
dfnagg solve "$FOLDER/conform.vtu" --order 2 --head xmin=1 --head xmax=0 \
    -o "$FOLDER/solve.vtu" --report "$FOLDER/report.json"
JOB
