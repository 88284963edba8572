"""Seeded random problems, solved over all ranks and compared with one process.

`mpiexec -n N python -m mpi4py tests/onranks.py FIRST LAST [backbone]` runs a range of seeds. It prints the failures,
and then how many were compared and the median and the greatest ratio of the intervals' widths.
"""

import logging
import sys
import tempfile
import traceback
from dataclasses import replace

import numpy as np
import pytest
from fluxes import imbalance
from randombackbones import crowded_problem, random_needs
from randomproblems import leftover, random_problem, solve_what_fits

from dfnagg import InputError, Time, Workers, agglomerate, conform, mesh_network, read_mesh
from dfnagg.flow.bounds import reconstruction
from dfnagg.flow.stage import solve_with
from dfnagg.io.meshes import writing_mesh
from dfnagg.mesh.validity import find_faults
from dfnagg.options import Extras, Method
from dfnagg.pipeline.rank_mesh import region_for
from dfnagg.runtime.ranks import world

#: The keys of a report that must not depend on the number of ranks at all.
EQUAL = ("cells", "vertices", "dofs", "left_out", "bounds_proven", "steps")


def check_seed(seed, ranks, folder, on_backbone):
    """The greatest ratio of an interval's width to that on one rank. It is NaN if this rank compared nothing."""
    network, problem, rng = crowded_problem(seed) if on_backbone else random_problem(seed)
    needs = random_needs(network, rng) if on_backbone else None
    order = int(rng.integers(1, 4))
    size = rng.uniform(0.4, 1.5)
    if seed % 7 == 6:
        problem = replace(problem, time=Time(end=1.0, steps=2, storativity=0.1))
    sizing = {"needs": needs} if on_backbone else {"size": size}
    shards = [agglomerate(mesh_network(network, **sizing, shard=(i, 2)), keep=0.4) for i in (1, 2)]
    whole = conform(*shards)
    problem, serial = solve_what_fits(whole, problem, order, needs)
    # Every third starts from a conforming mesh, on one rank.
    inputs = [whole] if seed % 3 == 0 else shards
    try:
        region = region_for(inputs[ranks.number :: ranks.count], problem, ranks)
    except InputError as error:
        assert "ranks are too many" in str(error)
        return np.nan
    shared = solve_with(region, problem, Method(order, solver="petsc"), Extras(), Workers(1), ranks, needs)
    # Every rank must take part in finding the lazy entries, which copying does.
    report = {**shared.report, "balance": {**shared.report["balance"]}}
    with writing_mesh(shared.mesh, f"{folder}/head.pvtu", ranks):
        pass
    ranks.wait()
    if ranks.number > 0:
        return np.nan
    return compare(serial, report, shared.tables, read_mesh(f"{folder}/head.pvtu"))


def compare(serial, report, tables, mesh):
    """Hold the results of all ranks to the `serial` solution. Returns the greatest ratio of the intervals' widths."""
    wanted = serial.report
    scale = max(wanted["balance"]["inflow"], wanted["balance"]["outflow"])
    # A rank that has no part of a backbone assembles one fracture all the same, which adds to the unknowns.
    equal = [key for key in EQUAL if key != "dofs" or serial.model.inactive.is_counted]
    assert [report.get(key) for key in equal] == [wanted.get(key) for key in equal]
    assert report.get("minor", {}) == pytest.approx(wanted.get("minor", {}), rel=1e-3, abs=1e-12)
    assert report["flow"] == pytest.approx(wanted["flow"], abs=1e-8 * scale + 1e-14)
    for key in ("well_head", "boundary_head", "head", "norms"):
        assert report.get(key, {}) == pytest.approx(wanted.get(key, {}), rel=1e-4, abs=1e-6, nan_ok=True), key
    for name, table in serial.tables.items():
        heads = {"head", *(column for column in table if "_head." in column)}
        for column in set(table) - {"well"} - heads:
            assert tables[name][column] == pytest.approx(table[column], abs=1e-6 * scale + 1e-13), (name, column)
    assert find_faults(mesh) == []
    assert (mesh.cells, len(mesh.points)) == (wanted["cells"], wanted["vertices"])
    assert "flux" not in serial.mesh.field_data or imbalance(mesh) < leftover(serial.model.problem)
    return compare_intervals(wanted, report, scale)


def compare_intervals(wanted, report, scale):
    """Check that the intervals of two reports overlap. Returns the greatest ratio of their widths, or 1."""
    ratios = [1.0]
    for kind in ("flow_bounds", "well_head_bounds", "boundary_head_bounds"):
        for name, (low, high) in wanted.get(kind, {}).items():
            other_low, other_high = report[kind][name]
            assert max(low, other_low) <= min(high, other_high) or np.isnan([low, other_low]).all(), (kind, name)
            assert np.isfinite(low) == np.isfinite(other_low), (kind, name)
            if 1e-6 * scale < high - low < np.inf:
                ratios.append((other_high - other_low) / (high - low))
    return max(ratios)


if __name__ == "__main__":
    logging.disable()
    ranks = world()
    on_backbone = "backbone" in sys.argv
    if on_backbone:  # The sweeps depend on the regions. Without them, the head on minor fractures must not.
        reconstruction._MAX_SWEEPS = 0
    widths = []
    with tempfile.TemporaryDirectory() as own:
        folder = ranks.gather(own)[0]
        for number in range(int(sys.argv[1]), int(sys.argv[2])):
            try:
                widths.append(check_seed(number, ranks, folder, on_backbone))
            except AssertionError:
                print(f"seed {number}: {traceback.format_exc(limit=-1)}", flush=True)
        ranks.wait()
    if ranks.number == 0:
        print(np.isfinite(widths).sum(), np.nanmedian(widths), np.nanmax(widths))
