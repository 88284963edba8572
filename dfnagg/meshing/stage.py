"""The `mesh` stage."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.arrays import Floats, Ints, distinct
from dfnagg.errors import InputError
from dfnagg.mesh.empty import empty_mesh
from dfnagg.mesh.grid import take
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import batches_of
from dfnagg.mesh.size_field import WANTED_AREA, SizeField
from dfnagg.meshing.batch import SheetBatch, make_batch
from dfnagg.meshing.batch_meshing import mesh_batch
from dfnagg.meshing.collecting import assemble
from dfnagg.meshing.grading import CELLS_PER_POINT, check_grade, singular_points
from dfnagg.meshing.triangulation import EQUILATERAL, TRIANGLES_PER_AREA, Sizing
from dfnagg.network.build import join_sheets, traced_options
from dfnagg.network.domain import EmptyDomain, check_clip, inequality
from dfnagg.network.layout import Layout
from dfnagg.network.needs import Needs
from dfnagg.network.network import Network
from dfnagg.network.sheets import make_sheets
from dfnagg.network.traced import Geometry
from dfnagg.options import DEFAULT_TRIANGLES, MAX_CELLS, Meshing
from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

#: With no size given, the mesh gets at least about this many triangles.
DEFAULT_TOTAL = 4000
#: A mesh that is to be refined has at least this many triangles on each sheet, and this many in all.
COARSE_SHEET = 2
COARSE_TOTAL = 500
#: A share of its sheet's area that is smaller than any cell.
_SMALL_SHARE = 1e-30


def trace_network(
    network: Network,
    *,
    box: ArrayLike | None = None,
    clip: ArrayLike | None = None,
    tolerance: float | None = None,
    max_cells: int = MAX_CELLS,
    workers: Workers | None = None,
) -> Geometry:
    """Find a network's traces once. `mesh_network` takes the result in its place, for any size and any shard."""
    return _traced(network, Meshing(box=box, clip=clip, tolerance=tolerance, max_cells=max_cells), workers or Workers())


def mesh_network(
    network: Network | Geometry,
    *,
    size: float | None = None,
    max_area: float | None = None,
    triangles: int | None = None,
    grade: float | None = None,
    box: ArrayLike | None = None,
    clip: ArrayLike | None = None,
    tolerance: float | None = None,
    shard: tuple[int, int] | None = None,
    max_cells: int = MAX_CELLS,
    allow_empty: bool = False,
    needs: Needs | None = None,
    workers: Workers | None = None,
) -> Mesh:
    """Triangulate each fracture on its own, and cut its cells along its traces.

    Give at most one of `size` (an edge length), `max_area` (of a triangle) and `triangles` (per fracture). `box`
    (X0 Y0 Z0 X1 Y1 Z1) replaces the network's own. `shard=(I, N)` meshes only share I, from 1, of N compact regions.
    `grade` makes the cells at trace ends and other singular points about that many times smaller.

    `clip` has rows (a, b, c, d), each of which keeps only ax + by + cz <= d. With `allow_empty`, a domain that no
    fracture reaches into is no error: it gives a mesh with no cells, whose conductivity `upscale` finds to be 0.
    The `needs` from `look` give each fracture a size and a grade of its own.

    >>> square = Network.from_polygons([[(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]])
    >>> mesh_network(square, max_area=0.5).cells
    2
    """
    meshing = Meshing(size, max_area, triangles, box, tolerance, max_cells, grade, clip)
    return mesh_with(network, meshing, shard, workers or Workers(), allow_empty, needs=needs)


def mesh_with(
    network: Network | Geometry,
    meshing: Meshing,
    shard: tuple[int, int] | None,
    workers: Workers,
    allow_empty: bool = False,
    default_triangles: int = DEFAULT_TRIANGLES,
    needs: Needs | None = None,
    adjust: Callable[[Geometry, Sizing], Sizing] = lambda _, sizing: sizing,
) -> Mesh:
    """`mesh_network`, with its options as a record. With no size, fractures get about `default_triangles` each.

    Once the traces are found, `adjust` may change the sizes of a whole mesh.
    """
    watch = Stopwatch()
    if shard is not None:
        if allow_empty:
            raise InputError("--allow-empty is for a whole mesh, and cannot go with --shard")
        if not 1 <= shard[0] <= shard[1]:
            raise InputError(f"shard {shard[0]}/{shard[1]} does not exist: shards are counted from 1/N to N/N")
        meshing = replace(meshing, max_cells=meshing.max_cells * shard[1])
    with watch.phase("traces"):
        try:
            geometry, sizing, record = plan_mesh(network, meshing, workers, False, default_triangles, needs)
        except EmptyDomain as error:
            if not (allow_empty and isinstance(network, Network)):
                raise
            log.warning("%s, so the mesh has no cells", error)
            record = traced_options(_boxed(network, meshing), meshing.tolerance, meshing.clip)
            mesh = empty_mesh(network, error.box).after("mesh", **record)
            return replace(mesh, report=watch.stamp({"fractures": 0, "traces": 0, "area": 0.0, **mesh.summary()}))
        del network  # the caller may hold it no longer
        if shard is None:
            geometry = geometry.loaded()
            sizing = adjust(geometry, sizing)
            sheets = np.arange(geometry.layout.sheets)
        else:
            sheets = geometry.share(predicted_cells(geometry, sizing), *shard)
            geometry = geometry.region(sheets)
            numbers = geometry.layout.numbers.sheets
            sizing = sizing.on(numbers)
            sheets = np.searchsorted(numbers, sheets)
    with watch.phase("cut"):
        mesh = mesh_sheets(geometry, sizing, sheets, workers).after("mesh", **record)
    return replace(mesh, shard=shard, report=watch.stamp(mesh_figures(geometry, mesh)))


def plan_mesh(
    network: Network | Geometry,
    meshing: Meshing,
    workers: Workers,
    coarse: bool = False,
    default_triangles: int = DEFAULT_TRIANGLES,
    needs: Needs | None = None,
) -> tuple[Geometry, Sizing, dict[str, Any]]:
    """The traces, the sizes, and their record for the history. `coarse` makes the default size a start for refining."""
    if needs is not None and (meshing.fineness is not None or meshing.grade is not None):
        raise InputError("--needs gives each fracture its size and its grade, so give no other")
    geometry = _traced(network, meshing, workers) if isinstance(network, Network) else _agreeing(network, meshing)
    areas = geometry.layout.areas
    fracture = geometry.layout.sheet_fracture
    if needs is not None:
        sizing = sizing_for(needs, geometry.layout)
        _check_cells(predicted_cells(geometry, sizing).sum(), "--needs", meshing.max_cells)
        return geometry, sizing, {"needs": True, **geometry.options}

    fineness = meshing.fineness
    if fineness is None and not coarse:
        fineness = "size", _default_size(areas, default_triangles * len(distinct(fracture)))
    if fineness is None:
        max_areas = np.minimum(areas / COARSE_SHEET, areas.sum() / COARSE_TOTAL)
        record = dict(geometry.options)
    else:
        option, value = fineness
        max_areas = _max_areas(areas, fracture, option, value, meshing.max_cells)
        record = {option: value, **geometry.options}
    if meshing.grade is not None:
        check_grade(len(geometry.layout.trace_sheets), meshing.grade, meshing.max_cells)
        record["grade"] = float(meshing.grade)
    return geometry, Sizing(max_areas, None if geometry.curved else meshing.triangles, grade=meshing.grade), record


def sizing_for(needs: Needs, layout: Layout) -> Sizing:
    """The sizing of a layout's sheets that gives each fracture what it needs."""
    needs.check_fractures(layout.fracture_ids)
    fracture = layout.sheet_fracture
    sizes = needs.sizes[fracture]
    return Sizing(np.where(sizes > 0, EQUILATERAL * sizes**2, np.inf), grade=needs.grades[fracture])


def bare_sheets(geometry: Geometry, chosen: Ints, workers: Workers) -> Mesh:
    """The mesh of some sheets that are only cut along their traces, with no report or history."""
    sizing = Sizing(np.full(geometry.layout.sheets, np.inf), grading=SizeField())
    return mesh_sheets(geometry, sizing, chosen, workers)


def _default_size(areas: Floats, triangles: int) -> float:
    """An edge length of two digits that gives about so many triangles on these areas. The user is told of it."""
    triangles = max(DEFAULT_TOTAL, triangles)
    size = float(f"{math.sqrt(TRIANGLES_PER_AREA * areas.sum() / triangles / EQUILATERAL):.2g}")
    log.info("no size given: using --size %g", size)
    return size


def _boxed(network: Network, meshing: Meshing) -> Network:
    """The network with the box that the options give, if they do."""
    return network if meshing.box is None else replace(network, box=np.array(meshing.box, np.float64).reshape(2, 3))


def _traced(network: Network, meshing: Meshing, workers: Workers) -> Geometry:
    network = _boxed(network, meshing)
    sheets = make_sheets(network, meshing.tolerance, workers.local, meshing.clip)
    if meshing.fineness is not None:  # to refuse it before the traces are sought
        _max_areas(sheets.areas, sheets.fracture, *meshing.fineness, meshing.max_cells)
    options = traced_options(network, meshing.tolerance, meshing.clip)
    return join_sheets(network, sheets, options, meshing.max_cells, workers.local)


def _agreeing(geometry: Geometry, meshing: Meshing) -> Geometry:
    """The geometry whose traces are found already. Options that ask for other traces are an error."""
    meshing = replace(meshing, clip=check_clip(meshing.clip) or None)
    options: dict[str, Any] = {"clip": None, **geometry.options}
    for name, used in options.items():
        given = getattr(meshing, name)
        if given is not None and not np.array_equal(np.ravel(given), np.ravel(used)):
            values = [repr(inequality(row)) for row in used or ()] if name == "clip" else map(str, np.ravel(used))
            how = f"without --{name}" if used is None else f"with --{name} {' '.join(values)}"
            raise InputError(f"these traces were found {how}; for another, give --{name} to `dfnagg traces`")
    return geometry


def mesh_sheets(geometry: Geometry, sizing: Sizing, chosen: Ints, workers: Workers) -> Mesh:
    """The mesh of some sheets of a layout, with no report or history."""
    layout = geometry.layout
    field = sizing.grading
    weights = predicted_cells(geometry, sizing)
    if sizing.grade is not None:
        field = singular_points(geometry, chosen[sizing.max_areas[chosen] < np.inf], sizing.max_areas, sizing.grade)[0]
        field = field.finite()
    if field is not None:
        weights += CELLS_PER_POINT * np.bincount(field.sheet, minlength=layout.sheets)

    def prepare(batch: Ints) -> tuple[SheetBatch, Sizing]:
        sheets = chosen[batch]
        grading = None if field is None else field.on(sheets)
        stretches = None if sizing.stretches is None else sizing.stretches[sheets]
        return make_batch(geometry, sheets), Sizing(sizing.max_areas[sheets], sizing.triangles, grading, stretches)

    parts = workers.map(mesh_batch, batches_of(weights[chosen]), "meshing", prepare, holds_lock=True)
    mesh = assemble(parts, layout)
    arrays = dict(take(geometry.properties, mesh.sheet))
    if field is not None:
        wanted = np.minimum(field.at_cells(mesh, sizing.stretches) ** 2, 2 * sizing.max_areas[mesh.sheet])
        # A bare sheet has as few cells as convex ones can be, and is to keep them.
        arrays[WANTED_AREA] = np.where(np.isinf(wanted), _SMALL_SHARE * layout.areas[mesh.sheet], wanted)
    return mesh.with_cell_data(**arrays)


def mesh_figures(geometry: Geometry, mesh: Mesh) -> dict[str, Any]:
    """The report of the stage."""
    return {**network_figures(geometry, np.flatnonzero(np.bincount(mesh.sheet))), **mesh.summary()}


def network_figures(geometry: Geometry, sheets: Ints | slice) -> dict[str, Any]:
    """The fractures and the area of these sheets, and the traces of the whole network."""
    layout = geometry.layout
    whole = layout if layout.region is None else layout.whole
    return {
        "fractures": len(distinct(layout.sheet_fracture[sheets])),
        "traces": whole.traces,
        "area": float(layout.areas[sheets].sum()),
        "trace_length": whole.trace_length,
        "tolerance": geometry.tolerance,
    }


def predicted_cells(geometry: Geometry, sizing: Sizing) -> Floats:
    """About how many cells each sheet gets without grading."""
    cells: Floats = TRIANGLES_PER_AREA * geometry.layout.areas / sizing.max_areas
    cells += 2 * np.diff(geometry.constraints.offsets)
    return cells


def _max_areas(areas: Floats, fracture: Ints, name: str, value: float, max_cells: int) -> Floats:
    """Each sheet's largest triangle. Refuses a mesh past the limit before anything is allocated for it."""
    if name == "triangles":
        max_areas = TRIANGLES_PER_AREA * np.bincount(fracture, areas)[fracture] / value
    else:
        max_areas = np.full(len(areas), EQUILATERAL * value * value if name == "size" else value)
    with np.errstate(all="ignore"):
        predicted = TRIANGLES_PER_AREA * (areas / max_areas).sum()
    _check_cells(predicted, f"--{name.replace('_', '-')} {value:g}", max_cells)
    return max_areas


def _check_cells(predicted: float, option: str, max_cells: int) -> None:
    """Refuse an option that would make too many cells."""
    if predicted > max_cells:
        raise InputError(
            f"{option} would make about {min(predicted, 1e300):.2g} cells, "
            f"and the limit is {max_cells:,}; ask for a coarser mesh, or raise --max-cells"
        )
