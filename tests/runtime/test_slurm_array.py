"""A job of the array example that fails leaves no other in the queue."""

import os
import subprocess

import pytest
from support import ROOT

#: As in Slurm, a job whose dependency has failed stays pending, unless it asked to be cancelled.
SBATCH = """#!/usr/bin/env bash
job=$(cat) after=0 lost=PENDING
for word; do
    [[ $word == --dependency=afterok:* ]] && after=${word##*:}
    [[ $word == --kill-on-invalid-dep=yes ]] && lost=CANCELLED
done
if ((after)) && [[ $(sed -n "${after}p" states) != COMPLETED ]]; then echo $lost
elif SLURM_ARRAY_TASK_ID=1 bash -c "$job" >&2; then echo COMPLETED
else echo FAILED
fi >> states
wc -l < states
"""


@pytest.mark.parametrize(
    "stage, states", [("traces", "FAILED CANCELLED CANCELLED"), ("mesh", "COMPLETED FAILED CANCELLED")]
)
def test_a_failure_cancels_what_waits_for_it(tmp_path, stage, states):
    for name, text in {"sbatch": SBATCH, "dfnagg": f'#!/usr/bin/env bash\n[ "$1" != {stage} ]\n'}.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    environment = {**os.environ, "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    command = ["bash", ROOT / "configs/slurm/array.sh", "net.dat", "out", "2", "0.5"]
    subprocess.run(command, env=environment, cwd=tmp_path, check=True, timeout=60)
    assert (tmp_path / "states").read_text().split() == states.split()
