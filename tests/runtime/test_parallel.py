"""Threads, shards and a dask cluster all give the bytes that one core gives."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from daskcluster import running_scheduler, wait_for
from shapes import STEP, network, write_csv
from support import COMMAND, ROOT, cli

from dfnagg import InputError, agglomerate, conform, mesh_network, read_mesh, read_network

DEMO = ROOT / "data" / "demo.dat"
FINE = ("--size", 0.11)  # fine enough for batches to go to forked processes


@pytest.fixture(scope="module")
def alone():
    cut = cli("mesh", DEMO, *FINE, "--jobs", 1).stdout
    return cut, cli("agglomerate", "--jobs", 1, input=cut).stdout


def test_threads(alone):
    assert cli("mesh", DEMO, *FINE, "--jobs", 3).stdout == alone[0]
    assert cli("agglomerate", "--jobs", 3, input=alone[0]).stdout == alone[1]


def test_shards(alone, tmp_path):
    paths = [tmp_path / f"{index}.vtu" for index in (3, 1, 2)]
    for path in paths:
        cli("agglomerate", "-o", path, input=cli("mesh", DEMO, *FINE, "--shard", f"{path.stem}/3").stdout)
    cells = [read_mesh(path).cells for path in paths]
    assert max(cells) < 1.2 * min(cells)  # a region has about ten fractures, and none is cut
    assert cli("conform", *paths).stdout == cli("conform", input=alone[1]).stdout
    assert "missing shard 2/3" in cli("conform", *paths[:2], status=2).stderr
    assert f"shard 3/3 is given twice: as {paths[0]} and as" in cli("conform", *paths, paths[0], status=2).stderr


def test_shards_with_keep():
    fractures = read_network(DEMO)
    whole = conform(agglomerate(mesh_network(fractures, size=0.6), keep=0.3))
    parts = conform(*(agglomerate(mesh_network(fractures, size=0.6, shard=(i, 7)), keep=0.3) for i in range(1, 8)))
    assert np.array_equal(whole.points, parts.points) and np.array_equal(whole.connectivity, parts.connectivity)


def test_shard_of_another_run_is_named():
    def shard(index, shares=3, size=0.5, lift=0.0):
        return mesh_network(network(*(polygon + lift for polygon in STEP)), size=size, shard=(index, shares))

    strangers = {
        "other stages or options": [shard(3, size=0.4), agglomerate(shard(3))],
        "another network": [shard(3, lift=1e-3)],
        "another number of shards": [shard(2, shares=2)],
    }
    for cause, meshes in strangers.items():
        for stranger in meshes:
            with pytest.raises(InputError, match=f"^input 1 .* is from another run .*{cause}"):
                conform(stranger, shard(1), shard(2))


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, each a process of its own on loopback."""
    distributed = pytest.importorskip("distributed")
    with running_scheduler(tmp_path) as (file, processes, add_worker):
        for _ in range(2):
            add_worker(tmp_path)
        with distributed.Client(scheduler_file=str(file)) as client:
            client.wait_for_workers(2, timeout=240)
            yield client, file, processes


@pytest.mark.slow
def test_cluster_survives_a_killed_worker(alone, cluster):
    client, file, processes = cluster
    victim = next(address for address, pid in client.run(os.getpid).items() if pid == processes[1].pid)
    with ThreadPoolExecutor(1) as pool:
        meshing = pool.submit(cli, "mesh", DEMO, *FINE, "--scheduler", file)
        wait_for(lambda: client.processing()[victim] or meshing.done())
        assert not meshing.done()
        processes[1].kill()
        assert meshing.result().stdout == alone[0]
    address = json.loads(file.read_text())["address"]
    assert cli("agglomerate", "--scheduler", address, input=alone[0]).stdout == alone[1]


@pytest.mark.slow
def test_jobs_that_start_together_on_a_cold_cache_all_succeed(tmp_path):
    cut = tmp_path / "cut.vtu"
    cli("mesh", write_csv(tmp_path / "step.csv", *STEP), "--size", 0.3, "-o", cut)
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    with ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda _: cli("conform", cut, env=environment), range(4)))
    assert {run.stdout for run in runs} == {cli("conform", cut).stdout}
    assert any("compiling" in run.stderr for run in runs)
    assert "compiling" not in cli("conform", cut, env=environment).stderr


@pytest.mark.slow
def test_install_where_no_cache_can_be_written(tmp_path):
    """Files stand where the cache folders would go, which stops even root."""
    shutil.copytree(ROOT / "dfnagg", tmp_path / "dfnagg", ignore=shutil.ignore_patterns("__pycache__"))
    for package in (tmp_path / "dfnagg").glob("**/__init__.py"):
        (package.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    cut = cli("mesh", write_csv(tmp_path / "step.csv", *STEP), "--size", 0.3).stdout
    environment = {
        name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    done = subprocess.run(
        [*COMMAND, "conform"],
        input=cut,
        capture_output=True,
        cwd=tmp_path,
        env={**environment, "HOME": str(tmp_path / "home")},
    )
    assert done.stdout == cli("conform", input=cut).stdout and b"NUMBA_CACHE_DIR" in done.stderr


#: Stand-ins for Slurm that run each job at once, on this machine.
SLURM = {
    "sbatch": """#!/usr/bin/env bash
set -e
job=$(cat) tasks=1
for word; do [[ $word == --array=1-* ]] && tasks=${word#--array=1-}; done
for task in $(seq "$tasks"); do SLURM_ARRAY_TASK_ID=$task bash -c "$job" >&2; done
echo 1
""",
    "srun": '#!/usr/bin/env bash\nexec "$@"\n',
}


@pytest.mark.skipif(sys.platform != "linux", reason="the loopback interface is named as on Linux")
@pytest.mark.parametrize("script, arguments", [("array.sh", [2, 0.3]), ("dask.sbatch", [0.3])])
@pytest.mark.slow
def test_slurm_examples(tmp_path, script, arguments):
    pytest.importorskip("distributed")
    for name, text in SLURM.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    path = os.pathsep.join([str(tmp_path), os.path.dirname(sys.executable), os.environ["PATH"]])
    command = ["bash", ROOT / "configs/slurm" / script, write_csv(tmp_path / "step.csv", *STEP), tmp_path / "out"]
    environment = {**os.environ, "PATH": path, "SLURM_JOB_ID": "1", "INTERFACE": "lo"}
    subprocess.run([*command, *map(str, arguments)], env=environment, cwd=tmp_path, check=True, timeout=600)
    assert (tmp_path / "out/network.traces").exists() == (script == "array.sh")
    report = json.loads((tmp_path / "out/report.json").read_text())
    assert report.get("solve", report)["flow"]["xmin"] == pytest.approx(1 / 3)
