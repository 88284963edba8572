"""The `agglomerate` stage."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from dfnagg.agglomeration.cell_arrays import jumps, merged_arrays
from dfnagg.agglomeration.loops import Patch
from dfnagg.agglomeration.methods import GraphCut, KeepShare, Merged
from dfnagg.agglomeration.reference import MAX_GCO_CELLS, require_gco
from dfnagg.arrays import Bools, Floats, Ints, offsets_of, take_rows
from dfnagg.errors import InputError, listing
from dfnagg.geometry.ordering import spatial_order
from dfnagg.geometry.polygon import project_corners
from dfnagg.mesh.edges import segments_of_corners
from dfnagg.mesh.given_arrays import given_arrays
from dfnagg.mesh.grid import take
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import Part, batches_of, cell_order, take_points, to_mesh
from dfnagg.mesh.size_field import WANTED_AREA
from dfnagg.options import COSTS, DEFAULT_LAMBDA, OPTIMIZERS, Merging
from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers
from dfnagg.sorting import group_by

log = logging.getLogger("dfnagg")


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
    wanted_areas = _wanted_areas(mesh)
    watch, keep, method = Stopwatch(), merging.keep, choose_method(merging, sized=wanted_areas is not None)
    if mesh.cells == 0:
        report: dict[str, Any] = {"cells_before": 0, "vertices_before": 0, **mesh.summary()}
        return replace(mesh.after("agglomerate", **method.record()), report=watch.stamp(report))
    sheet_offsets, by_sheet = group_by(mesh.sheet, mesh.layout.sheets)
    counts = np.diff(sheet_offsets)
    if isinstance(method, GraphCut) and method.use_gco and counts.max() > MAX_GCO_CELLS:
        raise InputError(
            f"fracture {mesh.layout.sheet_ids[counts.argmax()]} has {counts.max():,} cells, and --optimizer gco "
            f"takes at most {MAX_GCO_CELLS:,}; use the native optimizer"
        )
    sheets = np.flatnonzero(counts)
    spans = [
        slice(sheet_offsets[sheets[run[0]]], sheet_offsets[sheets[run[-1]] + 1]) for run in batches_of(counts[sheets])
    ]
    pinned = (mesh.node >= 0) | (mesh.conforming & (mesh.segment >= 0))
    arrays, point_arrays = given_arrays(mesh)
    barriers = jumps(mesh, arrays)
    barred = np.logical_or.reduce([np.zeros(len(mesh.connectivity), bool), *barriers.values()])
    pinned[mesh.connectivity[barred]] = True
    if barriers:
        share = barred.sum() / (mesh.edges.twin >= 0).sum()
        what = f"cells are not merged across jumps in {' and '.join(barriers)}, at {share:.0%} of the inner edges"
        log.log(logging.WARNING if share > 0.5 else logging.INFO, what)

    def prepare(span: slice) -> Patch:
        by_sheet[span] = _spatially(mesh, by_sheet[span])
        patch = _patch(mesh, by_sheet[span], pinned, barred)
        return patch if wanted_areas is None else patch._replace(wanted_areas=wanted_areas[by_sheet[span]])

    with watch.phase("merge"):
        results = list(workers.map(method, spans, "agglomerating", prepare))
        unchanged = merging.lambda_ == 0 or keep == 1
        merged, becomes, points = _unchanged(mesh) if unchanged else _assemble(mesh, by_sheet, results)
        merged = replace(merged, point_data=take(point_arrays, points), field_data=_parents(mesh, becomes))
        merged = merged.with_cell_data(**merged_arrays(mesh, arrays, becomes))
    figures = {name: np.concatenate([result.figures[name] for result in results]) for name in results[0].figures}
    report = {"cells_before": mesh.cells, "vertices_before": len(mesh.points), **merged.summary()}
    report |= {
        name: (values.max() if name == "iterations" else values.sum()).item() for name, values in figures.items()
    }
    figures |= {"cells_before": counts[sheets], "cells": np.bincount(merged.sheet)[sheets]}
    if keep is not None:
        _explain_shortfall(mesh, merged, keep, sheets[figures["cells"] > figures["cells_wanted"]])
    elif isinstance(method, GraphCut) and merged.cells < 0.1 * mesh.cells:
        log.warning(
            "only %d of %d cells are left: where cells have four or more sides, a large --lambda joins whole regions; "
            "lower it, or use --keep",
            merged.cells,
            mesh.cells,
        )
    if per_fracture:
        report["fractures"] = _by_fracture(mesh.layout.sheet_ids[sheets], figures)
    report["seconds"] = {"optimize": sum(result.seconds for result in results)}
    merged = replace(merged, history=mesh.history, shard=mesh.shard).after("agglomerate", **method.record())
    return replace(merged, report=watch.stamp(report))


def choose_method(merging: Merging, sized: bool = False) -> GraphCut | KeepShare:
    if merging.keep is not None:
        return KeepShare(float(merging.keep), merging.nested)
    if sized and merging == Merging(nested=merging.nested):
        return KeepShare(None, merging.nested)
    if merging.optimizer == "gco":
        require_gco()
    weight = DEFAULT_LAMBDA if merging.lambda_ is None else float(merging.lambda_)
    return GraphCut(weight, merging.cost == "squared", merging.optimizer == "gco")


def _wanted_areas(mesh: Mesh) -> Floats | None:
    areas = mesh.cell_data.get(WANTED_AREA)
    if areas is not None and not (areas.size == mesh.cells and ((areas > 0) & (areas < np.inf)).all()):
        raise InputError(f"the cell array {WANTED_AREA!r} must have one positive, finite area for each cell")
    return None if areas is None else areas.astype(np.float64, copy=False).ravel()


def _spatially(mesh: Mesh, cells: Ints) -> Ints:
    first, sheet = mesh.connectivity[mesh.offsets[cells]], mesh.sheet[cells]
    xy = project_corners(mesh.points, np.arange(len(cells) + 1), first, sheet, mesh.layout.origins, mesh.layout.axes)
    return cells[spatial_order(xy, sheet - sheet[0])]


def _patch(mesh: Mesh, cells: Ints, pinned: Bools, barred: Bools) -> Patch:
    layout, sheet = mesh.layout, mesh.sheet[cells]
    offsets, corners = take_rows(mesh.offsets, cells)
    connectivity = mesh.connectivity[corners]
    xy = project_corners(mesh.points, offsets, connectivity, sheet, layout.origins, layout.axes)
    on_trace = segments_of_corners(offsets, connectivity, mesh.node, mesh.segment, layout.segments) >= 0
    sheet = layout.numbers.sheets[sheet]
    return Patch(xy, offsets, connectivity, sheet, on_trace | barred[corners], pinned[connectivity], layout.noise)


def _assemble(mesh: Mesh, old_cells: Ints, results: list[Merged]) -> tuple[Mesh, Ints, Ints]:
    """The new mesh, the new cell of each old one, and the old points that are left."""
    starts = offsets_of(np.array([len(result.quality) for result in results]))
    becomes = np.empty(mesh.cells, np.int64)
    becomes[old_cells] = np.concatenate(
        [result.becomes + start for result, start in zip(results, starts, strict=False)]
    )
    sheet = np.empty(starts[-1], np.int64)
    sheet[becomes] = mesh.sheet
    offsets = offsets_of(np.concatenate([np.diff(result.offsets) for result in results]))
    connectivity = np.concatenate([result.connectivity for result in results])
    quality = np.concatenate([result.quality for result in results])
    used = np.zeros(len(mesh.points), bool)
    used[connectivity] = True
    points = np.flatnonzero(used)
    part = take_points(Part(mesh.points, offsets, connectivity, sheet, mesh.node, mesh.segment, quality), points)
    order = cell_order(part)
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return to_mesh(part, mesh.layout, order), position[becomes], points


def _unchanged(mesh: Mesh) -> tuple[Mesh, Ints, Ints]:
    same = replace(mesh, cell_data={"quality": mesh.quality}, source=None)
    return same, np.arange(mesh.cells), np.arange(len(mesh.points))


def _parents(mesh: Mesh, becomes: Ints) -> dict[str, Ints]:
    offsets, parents = group_by(becomes, becomes.max() + 1)
    if "input_cell" in mesh.cell_data:
        parents = mesh.cell_data["input_cell"][parents]
    return {"parent_offsets": offsets, "parents": parents}


def _explain_shortfall(mesh: Mesh, merged: Mesh, keep: float, stuck: Ints) -> None:
    if merged.cells <= 1.01 * keep * mesh.cells + 1 or (len(stuck) == 0 and merged.cells <= 1.1 * keep * mesh.cells):
        return
    cause = "each fracture keeps a whole number of cells, and at least one"
    if len(stuck):
        where = listing("fracture", np.unique(mesh.layout.sheet_ids[stuck]))
        cause = f"on {where}, any further merge would cross a trace or a jump, or make a cell that is not star-shaped"
    log.warning("stopped at %.1f%% of the cells, not %g%%: %s", 100 * merged.cells / mesh.cells, 100 * keep, cause)


def total_figures(fractures: dict[str, dict[str, float]]) -> dict[str, float]:
    """The figures of a whole mesh, from those of its fractures in a report."""
    rows = list(fractures.values())
    return {name: (max if name == "iterations" else sum)([row[name] for row in rows]) for name in rows[0]}


def _by_fracture(ids: Ints, figures: dict[str, Any]) -> dict[str, dict[str, float]]:
    starts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
    columns = {
        name: (np.maximum if name == "iterations" else np.add).reduceat(values, starts).tolist()
        for name, values in figures.items()
    }
    return {
        str(ids[start]): {name: column[row] for name, column in columns.items()} for row, start in enumerate(starts)
    }
