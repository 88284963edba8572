"""The `agglomerate` stage."""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfnagg.agglomeration.cell_arrays import jumps, merged_arrays
from dfnagg.agglomeration.loops import CellBatch
from dfnagg.agglomeration.methods import GraphCut, KeepShare, Merged, SheetFigures
from dfnagg.agglomeration.reference import MAX_GCO_CELLS, require_gco
from dfnagg.arrays import Bools, Floats, Ints, offsets_of, take_rows
from dfnagg.errors import InputError, listing
from dfnagg.geometry.ordering import spatial_order
from dfnagg.geometry.polygon import project_corners
from dfnagg.mesh.edges import segments_of_corners
from dfnagg.mesh.given_arrays import given_arrays
from dfnagg.mesh.grid import Arrays, take
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import Part, batches_of, cell_order, take_points, to_mesh
from dfnagg.mesh.size_field import WANTED_AREA
from dfnagg.options import COSTS, DEFAULT_LAMBDA, OPTIMIZERS, Merging
from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers
from dfnagg.sorting import group_by

log = logging.getLogger("dfnagg")


class _Coarsened(NamedTuple):
    """An agglomerated mesh, and how it came from the old one."""

    mesh: Mesh
    #: The new cell of each old one.
    new_cell: Ints
    #: The old point of each new one.
    old_point: Ints


def agglomerate(
    mesh: Mesh,
    *,
    lambda_: float | None = None,
    keep: float | None = None,
    optimizer: str = OPTIMIZERS[0],
    cost: str = COSTS[0],
    nested: bool = False,
    per_fracture: bool = False,
    workers: Workers | None = None,
) -> Mesh:
    """Merge cells into fewer, star-shaped ones, keeping traces, their ends, outline corners and jumps in arrays.

    `lambda_`, from 0 to 1 (the default), is the weight in the paper's graph cut, to which `optimizer` ("native" or
    "gco") and `cost` ("squared" or "linear") apply. `keep` merges instead until that share of the cells is left, and
    with `nested` only into exact unions. New cell `c` came from the input cells
    `parents[parent_offsets[c]:parent_offsets[c + 1]]`, two arrays in the result's `field_data`.

    A graded mesh has the cell array `wanted_area`. By default its cells are merged to that, and `keep` follows it too.
    """
    return agglomerate_with(mesh, Merging(lambda_, keep, optimizer, cost, nested), workers or Workers(), per_fracture)


def agglomerate_with(mesh: Mesh, merging: Merging, workers: Workers, per_fracture: bool = False) -> Mesh:
    """`agglomerate`, with its options as a record."""
    wanted_areas = _wanted_areas(mesh)
    watch = Stopwatch()
    method = choose_method(merging, sized=wanted_areas is not None)
    report: dict[str, Any] = {"cells_before": mesh.cells, "vertices_before": len(mesh.points)}
    if mesh.cells == 0:
        return replace(mesh.after("agglomerate", **method.record()), report=watch.stamp(report | mesh.summary()))

    sheet_offsets, cells = group_by(mesh.sheet, mesh.layout.sheets)
    counts = np.diff(sheet_offsets)
    if isinstance(method, GraphCut) and method.use_gco:
        _check_size_for_gco(mesh, counts)
    sheets = np.flatnonzero(counts)
    runs = [sheets[run] for run in batches_of(counts[sheets])]
    spans = [slice(sheet_offsets[run[0]], sheet_offsets[run[-1] + 1]) for run in runs]

    cell_arrays, point_arrays = given_arrays(mesh)
    is_on_jump = _sides_on_jumps(mesh, cell_arrays)
    is_pinned = (mesh.node >= 0) | (mesh.conforming & (mesh.segment >= 0))
    is_pinned[mesh.connectivity[is_on_jump]] = True

    def prepare(span: slice) -> CellBatch:
        cells[span] = _in_spatial_order(mesh, cells[span])
        batch = _batch(mesh, cells[span], is_pinned, is_on_jump)
        return batch if wanted_areas is None else batch._replace(wanted_areas=wanted_areas[cells[span]])

    with watch.phase("merge"):
        results = list(workers.map(method, spans, "agglomerating", prepare))
        is_unchanged = merging.lambda_ == 0 or merging.keep == 1
        merged, new_cell, old_point = _unchanged(mesh) if is_unchanged else _assemble(mesh, cells, results)
        merged = replace(merged, point_data=take(point_arrays, old_point), field_data=_parents(mesh, new_cell))
        merged = merged.with_cell_data(**merged_arrays(mesh, cell_arrays, new_cell))

    figures = {name: np.concatenate([result.figures[name] for result in results]) for name in results[0].figures}
    report |= merged.summary()
    report |= {name: _combiner(name).reduce(values).item() for name, values in figures.items()}
    figures |= {"cells_before": counts[sheets], "cells": np.bincount(merged.sheet)[sheets]}
    if merging.keep is not None:
        _explain_shortfall(mesh, merged, merging.keep, sheets[figures["cells"] > figures["cells_wanted"]])
    elif isinstance(method, GraphCut):
        _warn_of_collapse(mesh, merged)
    if per_fracture:
        report["fractures"] = _by_fracture(mesh.layout.sheet_ids[sheets], figures)
    report["seconds"] = {"optimize": sum(result.seconds for result in results)}
    merged = replace(merged, history=mesh.history, shard=mesh.shard).after("agglomerate", **method.record())
    return replace(merged, report=watch.stamp(report))


def choose_method(merging: Merging, sized: bool = False) -> GraphCut | KeepShare:
    """The method that the options ask for. A mesh is `sized` if it says what area is wanted in each cell."""
    if merging.keep is not None:
        return KeepShare(float(merging.keep), merging.nested)
    if sized and merging == Merging(nested=merging.nested):
        return KeepShare(None, merging.nested)
    if merging.optimizer == "gco":
        require_gco()
    weight = DEFAULT_LAMBDA if merging.lambda_ is None else float(merging.lambda_)
    return GraphCut(weight, squared=merging.cost == "squared", use_gco=merging.optimizer == "gco")


def _wanted_areas(mesh: Mesh) -> Floats | None:
    """The area that is wanted in each cell, if the mesh says."""
    areas = mesh.cell_data.get(WANTED_AREA)
    if areas is None:
        return None
    if areas.size != mesh.cells or not ((areas > 0) & (areas < np.inf)).all():
        raise InputError(f"the cell array {WANTED_AREA!r} must have one positive, finite area for each cell")
    return areas.astype(np.float64, copy=False).ravel()


def _check_size_for_gco(mesh: Mesh, cells_per_sheet: Ints) -> None:
    largest = cells_per_sheet.argmax()
    if cells_per_sheet[largest] > MAX_GCO_CELLS:
        raise InputError(
            f"fracture {mesh.layout.sheet_ids[largest]} has {cells_per_sheet[largest]:,} cells, and --optimizer gco "
            f"takes at most {MAX_GCO_CELLS:,}; use the native optimizer"
        )


def _sides_on_jumps(mesh: Mesh, arrays: Arrays) -> Bools:
    """The sides that must stay because an array jumps there. The user is told of them."""
    jumps_by_name = jumps(mesh, arrays)
    if not jumps_by_name:
        return np.zeros(len(mesh.connectivity), bool)
    is_on_jump: Bools = np.logical_or.reduce(list(jumps_by_name.values()))
    share = is_on_jump.sum() / (mesh.edges.twin >= 0).sum()
    message = f"cells are not merged across jumps in {' and '.join(jumps_by_name)}, at {share:.0%} of the inner edges"
    log.log(logging.WARNING if share > 0.5 else logging.INFO, message)
    return is_on_jump


def _in_spatial_order(mesh: Mesh, cells: Ints) -> Ints:
    """The cells by sheet, and within each in an order that keeps neighbours near each other in memory."""
    first_points = mesh.connectivity[mesh.offsets[cells]]
    sheet = mesh.sheet[cells]
    one_each = np.arange(len(cells) + 1)
    xy = project_corners(mesh.points, one_each, first_points, sheet, mesh.layout.origins, mesh.layout.axes)
    return cells[spatial_order(xy, sheet - sheet[0])]


def _batch(mesh: Mesh, cells: Ints, is_pinned: Bools, is_on_jump: Bools) -> CellBatch:
    layout = mesh.layout
    sheet = mesh.sheet[cells]
    offsets, corners = take_rows(mesh.offsets, cells)
    connectivity = mesh.connectivity[corners]
    is_on_trace = segments_of_corners(offsets, connectivity, mesh.node, mesh.segment, layout.segments) >= 0
    return CellBatch(
        xy=project_corners(mesh.points, offsets, connectivity, sheet, layout.origins, layout.axes),
        offsets=offsets,
        connectivity=connectivity,
        sheet=layout.numbers.sheets[sheet],
        fixed=is_on_trace | is_on_jump[corners],
        pinned=is_pinned[connectivity],
        noise=layout.noise,
    )


def _assemble(mesh: Mesh, old_cells: Ints, results: list[Merged]) -> _Coarsened:
    """One mesh from the results of all batches, which held the `old_cells` in that order."""
    starts = offsets_of(np.array([len(result.quality) for result in results]))
    new_cell = np.empty(mesh.cells, np.int64)
    new_cell[old_cells] = np.concatenate([result.new_cell + starts[i] for i, result in enumerate(results)])
    sheet = np.empty(starts[-1], np.int64)
    sheet[new_cell] = mesh.sheet
    offsets = offsets_of(np.concatenate([np.diff(result.offsets) for result in results]))
    connectivity = np.concatenate([result.connectivity for result in results])
    quality = np.concatenate([result.quality for result in results])

    is_used = np.zeros(len(mesh.points), bool)
    is_used[connectivity] = True
    old_point = np.flatnonzero(is_used)
    part = take_points(Part(mesh.points, offsets, connectivity, sheet, mesh.node, mesh.segment, quality), old_point)

    order = cell_order(part)
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return _Coarsened(to_mesh(part, mesh.layout, order), position[new_cell], old_point)


def _unchanged(mesh: Mesh) -> _Coarsened:
    same = replace(mesh, cell_data={"quality": mesh.quality}, source=None)
    return _Coarsened(same, np.arange(mesh.cells), np.arange(len(mesh.points)))


def unmerged(mesh: Mesh) -> Mesh:
    """The mesh as agglomeration leaves it if no cells are merged, with no report or history of that."""
    return replace(mesh, field_data=_parents(mesh, np.arange(mesh.cells)))


def _parents(mesh: Mesh, new_cell: Ints) -> dict[str, Ints]:
    """The old cells of each new one as a ragged list, numbered as in the user's file if the mesh came from one."""
    offsets, parents = group_by(new_cell, new_cell.max() + 1)
    if "input_cell" in mesh.cell_data:
        parents = mesh.cell_data["input_cell"][parents]
    return {"parent_offsets": offsets, "parents": parents}


def _explain_shortfall(mesh: Mesh, merged: Mesh, keep: float, stuck_sheets: Ints) -> None:
    """Say why clearly more cells are left than `keep` asked for, if they are."""
    if merged.cells <= 1.01 * keep * mesh.cells + 1:
        return
    if len(stuck_sheets):
        where = listing("fracture", np.unique(mesh.layout.sheet_ids[stuck_sheets]))
        cause = f"on {where}, any further merge would cross a trace or a jump, or make a cell that is not star-shaped"
    elif merged.cells > 1.1 * keep * mesh.cells:
        cause = "each fracture keeps a whole number of cells, and at least one"
    else:
        return
    log.warning("stopped at %.1f%% of the cells, not %g%%: %s", 100 * merged.cells / mesh.cells, 100 * keep, cause)


def _warn_of_collapse(mesh: Mesh, merged: Mesh) -> None:
    """Warn if the graph cut left under a tenth of the cells."""
    if merged.cells < 0.1 * mesh.cells:
        log.warning(
            "only %d of %d cells are left: where cells have four or more sides, a large --lambda joins whole regions; "
            "lower it, or use --keep",
            merged.cells,
            mesh.cells,
        )


def _combiner(figure: str) -> np.ufunc:
    """How the figure of a whole follows from those of its parts."""
    return np.maximum if figure == "iterations" else np.add


def total_figures(fractures: dict[str, dict[str, float]]) -> dict[str, float]:
    """The figures of a whole mesh, from those of its fractures in a report."""
    rows = list(fractures.values())
    return {name: _combiner(name).reduce([row[name] for row in rows]).item() for name in rows[0]}


def _by_fracture(ids: Ints, figures: SheetFigures) -> dict[str, dict[str, float]]:
    """The figures of each fracture, from those of its sheets, whose fracture `ids` come in runs."""
    starts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
    columns = {name: _combiner(name).reduceat(values, starts).tolist() for name, values in figures.items()}
    return {
        str(ids[start]): {name: column[row] for name, column in columns.items()} for row, start in enumerate(starts)
    }
