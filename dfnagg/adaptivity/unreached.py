"""Spares the cells of clusters that take no part in a problem, by leaving their sheets bare."""

import logging

import numpy as np

from dfnagg.arrays import Bools
from dfnagg.flow.problem import Problem
from dfnagg.flow.problem.places import SURFACE, near_place
from dfnagg.flow.problem.sets import sheets_in
from dfnagg.mesh.cutting.tubes import find_sections
from dfnagg.meshing.stage import bare_sheets, predicted_cells
from dfnagg.meshing.triangulation import Sizing
from dfnagg.network.traced import Geometry
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

#: Fewer cells than this cost next to nothing. They are made, so that the mesh serves other problems too.
WORTH_SPARING = 10_000


def spare_unreached(geometry: Geometry, sizing: Sizing, problem: Problem, workers: Workers) -> Sizing:
    """The sizing with no triangles in the clusters that no boundary or well reaches, if that saves many."""
    cells = predicted_cells(geometry, sizing)
    if problem.time is not None or cells.sum() < WORTH_SPARING:  # storage acts everywhere
        return sizing
    is_unreached = ~_reached_sheets(geometry, problem, workers)
    if cells[is_unreached].sum() < WORTH_SPARING or is_unreached.all():
        return sizing
    log.info("the clusters that no boundary or well reaches are only cut along their traces, and get no triangles")
    return sizing._replace(max_areas=np.where(is_unreached, np.inf, sizing.max_areas))


def _reached_sheets(geometry: Geometry, problem: Problem, workers: Workers) -> Bools:
    """Whether a boundary or a well may act on each sheet's cluster. It errs towards yes."""
    layout, constraints = geometry.layout, geometry.constraints
    is_reached = np.zeros(layout.sheets, bool)  # by cluster
    for condition in problem.conditions:
        is_on = sheets_in(layout, condition.ids) if condition.ids else np.ones(layout.sheets, bool)
        if condition.where != SURFACE:
            is_near = near_place(layout, layout.nodes, condition.where)
            is_on &= np.logical_or.reduceat(is_near[constraints.ends[:, 0]], constraints.offsets[:-1])
        is_reached[layout.clusters[is_on]] = True

    others = np.flatnonzero(~is_reached[layout.clusters])
    if problem.wells and len(others):
        mesh = bare_sheets(geometry, others, workers)
        for well in problem.wells:
            sheets = [section.sheet for section in find_sections(mesh, np.array(well.path), well.widened.radius)]
            is_reached[layout.clusters[sheets]] = True
    reached: Bools = is_reached[layout.clusters]
    return reached
