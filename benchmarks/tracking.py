"""Particles a second on one core and on two, their quantiles against the reference, and whether any is lost."""

import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import HEADS, answer, interleaved, stage
from benchmarks.solving import conforming_mesh, transmissivity_file

TIMED, LARGE, PARTICLES = "dfnworks_166.dat", "dfnworks_1590.dat", 1_000_000


def tracked(folder, *options):
    return stage(folder, "track", folder / "solve.vtu", "--particles", PARTICLES, "-o", os.devnull, *options)


def quantiles(data, folder, name, apertures=None):
    """The share by which each quantile is off."""
    given = ("--aperture", data / "networks" / apertures) if apertures else ()
    stage(folder, "run", data / "networks" / name, "--rtol", 0.005, *HEADS, *given, "-o", folder)
    report = tracked(folder, *(() if apertures else ("--aperture", 1)))[1]
    keys = {"time": "travel_time_with_its_apertures", "beta": "beta_with_its_apertures"}
    keys = keys if apertures else {"time": "travel_time"}
    return {
        ours: (np.divide(report[ours]["quantiles"], answer(data, name)[key]) - 1).tolist() for ours, key in keys.items()
    }


def speed(folder, jobs):
    whole, report = tracked(folder, "--aperture", 1, "--jobs", jobs)
    return {"per_second": PARTICLES / report["seconds"]["trace"], "steps_each": report["steps"] / PARTICLES, **whole}


def run(data, repeats):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        figures = {
            "dfnworks_46.dat with apertures": quantiles(data, folder, "dfnworks_46.dat", "dfnworks_46_aperture.dat")
        }
        figures |= {name: quantiles(data, folder, name) for name in ("dfnworks_46.dat", "benchmark_regular.csv", TIMED)}
        one, two = interleaved(partial(speed, folder, 1), partial(speed, folder, 2), repeats=repeats)
        figures |= {"one core": one, "two cores": two, "speedup": two["per_second"] / one["per_second"]}

        mesh, fractures, _ = conforming_mesh(folder, data / "networks" / LARGE, 1, "--lambda", 1)
        values = transmissivity_file(folder / "transmissivity.dat", fractures, 6, 0)
        stage(folder, "solve", mesh, "--order", 2, "--transmissivity", values, *HEADS, "-o", folder / "solve.vtu")
        return figures | {"lost with six decades": tracked(folder, "--aperture", 1)[1]["lost"]}
