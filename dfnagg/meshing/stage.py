"""The `mesh` stage."""

import heapq
import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.mesh.grid import take
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import batches_of, concatenate, to_mesh
from dfnagg.mesh.sizefield import WANTED_AREA
from dfnagg.meshing.batch import Batch, make_batch
from dfnagg.meshing.cutting import mesh_batch
from dfnagg.meshing.grading import singular_points
from dfnagg.meshing.triangulation import EQUILATERAL, TRIANGLES_PER_AREA, Sizing
from dfnagg.network.build import Geometry, join_sheets
from dfnagg.network.network import Network
from dfnagg.network.sheets import Sheets, make_sheets
from dfnagg.options import MAX_CELLS, Meshing
from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

#: With no size given, the mesh gets about this many triangles per fracture, and at least this many in all.
DEFAULT_TRIANGLES = 60
DEFAULT_TOTAL = 4000
#: In a mesh that is to be refined, no triangle is more than 1 in these of its sheet, or of the whole network.
COARSE_SHEET, COARSE_TOTAL = 2, 500
#: About how many cells a wish for small ones adds.
CELLS_PER_WISH = 10


def mesh_network(
    network: Network,
    *,
    size: float | None = None,
    max_area: float | None = None,
    triangles: int | None = None,
    grade: float | None = None,
    box: ArrayLike | None = None,
    tolerance: float | None = None,
    shard: tuple[int, int] | None = None,
    max_cells: int = MAX_CELLS,
    workers: Workers | None = None,
) -> Mesh:
    """Triangulate each fracture on its own, and cut its cells along its traces.

    Give at most one of `size` (an edge length), `max_area` (of a triangle) and `triangles` (per fracture). `box`
    (X0 Y0 Z0 X1 Y1 Z1) replaces the network's own. `shard=(I, N)` meshes only share I, from 1, of N balanced shares.
    `grade` makes the cells at trace ends and other singular points about that many times smaller.

    >>> square = Network.from_polygons([[(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]])
    >>> mesh_network(square, max_area=0.5).cells
    2
    """
    meshing = Meshing(size, max_area, triangles, box, tolerance, max_cells, grade)
    return mesh_with(network, meshing, shard, workers or Workers())


def mesh_with(network: Network, meshing: Meshing, shard: tuple[int, int] | None, workers: Workers) -> Mesh:
    watch = Stopwatch()
    if shard is not None:
        if not 1 <= shard[0] <= shard[1]:
            raise InputError(f"shard {shard[0]}/{shard[1]} does not exist: shards are counted from 1/N to N/N")
        meshing = replace(meshing, max_cells=meshing.max_cells * shard[1])
    geometry, sizing, record = plan_mesh(network, meshing, watch, workers)
    with watch.phase("cut"):
        sheets = np.arange(geometry.layout.sheets) if shard is None else _share(_weights(geometry, sizing), *shard)
        mesh = mesh_sheets(geometry, sizing, sheets, workers).after("mesh", **record)
    return replace(mesh, shard=shard, report=watch.stamp(mesh_figures(geometry, mesh)))


def plan_mesh(
    network: Network, meshing: Meshing, watch: Stopwatch, workers: Workers, coarse: bool = False
) -> tuple[Geometry, Sizing, dict[str, Any]]:
    """All that precedes triangulating, and what to record of it. `coarse` makes the default a start for refining."""
    fineness, tolerance = meshing.fineness, meshing.tolerance
    if meshing.box is not None:
        network = replace(network, box=np.array(meshing.box, np.float64).reshape(2, 3))
    with watch.phase("traces"):
        sheets = make_sheets(network, tolerance, workers.local)
        if fineness is None and not coarse:
            fineness = "size", default_size(sheets)
            log.info("no size given: using --size %g", fineness[1])
        if fineness is not None:
            max_areas = _max_areas(sheets, *fineness, meshing.max_cells)
        else:
            max_areas = np.minimum(sheets.areas / COARSE_SHEET, sheets.areas.sum() / COARSE_TOTAL)
        geometry = join_sheets(network, sheets, tolerance is not None, meshing.max_cells, workers.local)
    box = None if network.box is None else network.box.tolist()
    record = {**dict([fineness] if fineness else []), "tolerance": tolerance, "box": box}
    record |= {} if meshing.grade is None else {"grade": float(meshing.grade)}
    triangles = meshing.triangles if network.pieces is None else None
    return geometry, Sizing(max_areas, triangles, grade=meshing.grade), record


def mesh_sheets(geometry: Geometry, sizing: Sizing, chosen: Ints, workers: Workers) -> Mesh:
    """The mesh of some sheets of a layout, with no report or history."""
    layout, field, weights = geometry.layout, sizing.grading, _weights(geometry, sizing)
    if sizing.grade is not None:
        field = singular_points(geometry, chosen, sizing.max_areas, sizing.grade)[0]
    if field is not None:
        weights += CELLS_PER_WISH * np.bincount(field.sheet, minlength=layout.sheets)

    def prepare(batch: Ints) -> tuple[Batch, Sizing]:
        sheets = chosen[batch]
        grading = field and field.on(sheets)
        stretches = None if sizing.stretches is None else sizing.stretches[sheets]
        return make_batch(geometry, sheets), Sizing(sizing.max_areas[sheets], sizing.triangles, grading, stretches)

    parts = workers.map(mesh_batch, batches_of(weights[chosen]), "meshing", prepare, holds_lock=True)
    mesh = to_mesh(concatenate(list(parts)), layout)
    arrays = dict(take(geometry.properties, mesh.sheet))
    if field is not None:
        arrays[WANTED_AREA] = np.minimum(field.at_cells(mesh, sizing.stretches) ** 2, 2 * sizing.max_areas[mesh.sheet])
    return mesh.with_cell_data(**arrays)


def mesh_figures(geometry: Geometry, mesh: Mesh) -> dict[str, Any]:
    layout, sheets = geometry.layout, np.flatnonzero(np.bincount(mesh.sheet))
    return {
        "fractures": len(np.unique(layout.sheet_fracture[sheets])),
        "traces": layout.traces,
        "area": float(layout.areas[sheets].sum()),
        "trace_length": layout.trace_length,
        "tolerance": geometry.sheets.tolerance,
        **mesh.summary(),
    }


def _weights(geometry: Geometry, sizing: Sizing) -> Floats:
    """About how many cells each sheet gets without grading."""
    cells: Floats = TRIANGLES_PER_AREA * geometry.layout.areas / sizing.max_areas
    cells += 2 * np.diff(geometry.constraints.offsets)
    return cells


def default_size(sheets: Sheets) -> float:
    triangles = max(DEFAULT_TOTAL, DEFAULT_TRIANGLES * len(np.unique(sheets.fracture)))
    return float(f"{math.sqrt(TRIANGLES_PER_AREA * sheets.areas.sum() / triangles / EQUILATERAL):.2g}")


def _max_areas(sheets: Sheets, name: str, value: float, max_cells: int) -> Floats:
    """Each sheet's largest triangle. Refuses a mesh past the limit before anything is allocated for it."""
    if name == "triangles":
        max_areas = TRIANGLES_PER_AREA * np.bincount(sheets.fracture, sheets.areas)[sheets.fracture] / value
    else:
        max_areas = np.full(len(sheets), EQUILATERAL * value * value if name == "size" else value)
    with np.errstate(all="ignore"):
        predicted = TRIANGLES_PER_AREA * (sheets.areas / max_areas).sum()
    if predicted > max_cells:
        raise InputError(
            f"--{name.replace('_', '-')} {value:g} would make about {min(predicted, 1e300):.2g} cells, "
            f"and the limit is {max_cells:,}; ask for a coarser mesh, or raise --max-cells"
        )
    return max_areas


def _share(weights: Floats, index: int, shares: int) -> Ints:
    """The sheets of one share. Each sheet in turn, heaviest first, goes to the lightest share so far."""
    if shares > len(weights):
        raise InputError(f"{shares} shards are too many: there are only {len(weights)} fractures to share out")
    loads, owner = [(0.0, share) for share in range(1, shares + 1)], np.empty(len(weights), np.int64)
    # Rounded, so that machines whose arithmetic differs in the last digit agree on the shares.
    weights = np.ceil(weights.astype(np.float32))
    for sheet in np.argsort(-weights, kind="stable"):
        load, owner[sheet] = loads[0]
        heapq.heapreplace(loads, (load + float(weights[sheet]), loads[0][1]))
    return np.flatnonzero(owner == index)
