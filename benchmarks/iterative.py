"""The iterative solver at order 2 on 177,000 fractures, against the first release and against BoomerAMG.

Times are of the linear solve with its set-up. BoomerAMG gets the same condensed matrix in the same order, on two
ranks, and stops at the same residual. The first release needs 7 GB.
"""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import (
    ALONG_X,
    DFNAGG,
    HEADS,
    LOCAL_MPI,
    UNBOUNDED,
    first_release,
    generate,
    has_mpi,
    interleaved,
    process,
)
from dfnagg import read_mesh
from dfnagg.flow.model.data import Forcing
from dfnagg.flow.model.model import assemble_model
from dfnagg.flow.model.steady import SteadySolver
from dfnagg.options import Method

ORDER = 2
#: The residual at which `amg` stops, as a share of the inflow and the outflow together.
BALANCED = 1e-10
_HMIS = "coarsen_type HMIS, interp_type ext+i, P_max 4, no_CF, strong_threshold 0.5"
#: The two quickest settings on 20,000 fractures. Slower were the defaults, Falgout and PMIS coarsening, the thresholds
#: 0.25 and 0.7, and smoothing by Jacobi, Chebyshev or one-way sweeps. Direct interpolation did not converge.
BOOMERAMG = {"boomeramg": _HMIS, "boomeramg_aggressive": f"{_HMIS}, agg_nl 1"}


def make_mesh(data, folder, share, release):
    """Mesh this share of the million fractures with the first release, so that both releases can read the mesh."""
    generate(data, folder, share).rename(folder / "network.dat")
    for command in (
        "mesh network.dat --size 2 -o triangles.vtu",
        "agglomerate triangles.vtu --keep 0.2 -o merged.vtu",
        "conform merged.vtu -o mesh.vtu",
    ):
        process(*DFNAGG, *command.split(), "--quiet", environment=release, folder=folder)


def solve(folder, *options, release=None):
    """The figures of one `dfnagg solve`, by this checkout or in the environment of another `release`.

    Python finds another release only if it starts outside this checkout.
    """
    arguments = folder / "mesh.vtu", "--order", ORDER, "--solver", "amg", "-o", folder / "head.vtu", *options
    command = *DFNAGG, "solve", *arguments, "--quiet", "--report", folder / "report.json"
    whole = process(*command, environment=release, folder=folder if release else None)
    report = json.loads((folder / "report.json").read_text())
    return {
        "seconds": report["seconds"]["solve"],
        "iterations": report["solver_iterations"],
        "unknowns": report["dofs"],
        "flow": report["flow"]["xmin"],
        "whole_seconds": whole["seconds"],
        "gigabytes": whole["gigabytes"],
    }


def save_system(folder):
    """Save for BoomerAMG the condensed system that `amg` is given, its solution, and the residual to stop at."""
    model = assemble_model(read_mesh(folder / "mesh.vtu"), ALONG_X, Method(ORDER, solver="amg"), jobs=2)
    steady = SteadySolver(model)
    data = Forcing(model).at()
    state = steady.solve(data)
    condensed = steady.system.condensed
    shared = steady.system.shared
    _, _, throughput = steady.system.balance(state.reactions, model.constant)
    target = BALANCED * throughput
    del steady  # frees the multigrid levels
    matrix = condensed.gather(shared)
    right = -condensed.total(model.stiffness.apply(data.heads))
    condensed.substitute(right, back=False)
    arrays = {name: getattr(matrix, name) for name in ("indptr", "indices", "data")}
    for name, array in {**arrays, "right": right[shared], "expected": state.head[shared], "target": target}.items():
        np.save(folder / f"{name}.npy", array)


def boomeramg(folder, settings):
    """The figures of BoomerAMG on the saved system, on two ranks."""
    command = "mpiexec", "-n", "2", sys.executable, "-m", "benchmarks.boomeramg", folder, settings
    return json.loads(subprocess.check_output(command, env={**os.environ, **LOCAL_MPI}))


def run(data, repeats):
    """The figures of each solver, and how many times as long it takes as ours on two threads."""
    with tempfile.TemporaryDirectory() as name, first_release() as release:
        folder = Path(name)
        measures = {
            "first_release": lambda: solve(folder, *HEADS, "--jobs", 2, release=release),
            "jobs_1": lambda: solve(folder, *UNBOUNDED, "--no-tables", "--jobs", 1),
            "jobs_2": lambda: solve(folder, *UNBOUNDED, "--no-tables", "--jobs", 2),
        }
        make_mesh(data, folder, 0.003, release)
        interleaved(*measures.values(), repeats=1)  # compiles the kernels
        make_mesh(data, folder, 0.177, release)
        if has_mpi():
            with ProcessPoolExecutor(1) as apart:  # or its memory would count as that of later children
                apart.submit(save_system, folder).result()
            measures |= {name: partial(boomeramg, folder, settings) for name, settings in BOOMERAMG.items()}
        rows = dict(zip(measures, interleaved(*measures.values(), repeats=repeats), strict=True))
    speedups = {name: row["seconds"] / rows["jobs_2"]["seconds"] for name, row in rows.items() if name != "jobs_2"}
    return {"boomeramg": "left out: it needs petsc4py and mpiexec", **rows, "times_faster_than": speedups}
