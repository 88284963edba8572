"""Bounds in a report and in warnings, and the flux in a solved mesh."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.bounds.intervals import Bounds, Interval
from dfnagg.flow.model.data import Data
from dfnagg.flow.model.inactive import spread
from dfnagg.flow.model.model import Model
from dfnagg.flow.problem.carried import Numbers, on_cells
from dfnagg.flow.results.report import Figures
from dfnagg.geometry.tensors import geometric_mean, pack
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.stored_flux import FluxCells, StoredFlux

log = logging.getLogger("dfnagg")

#: An interval that is wider than this share of its value is worth a warning.
WIDE = 0.1


def bound_figures(bounds: Bounds) -> Figures:
    return interval_figures(bounds) | proof_figures(bounds.caveats.reasons)


def interval_figures(bounds: Bounds) -> Figures:
    figures: Figures = {}
    for key, interval in bounds.intervals.items():
        kind, _, name = key.partition(".")
        figures.setdefault(f"{kind}_bounds", {})[name] = [interval.low, interval.high]
    return figures


def proof_figures(reasons: list[str]) -> Figures:
    """Also says why bounds are not proven."""
    if reasons:
        log.warning(f"the bounds are not proven: {'; '.join(reasons[:3])}{'; ...' * (len(reasons) > 3)}")
    return {"bounds_proven": not reasons, **({"bounds_caveats": reasons} if reasons else {})}


def warn_if_wide(intervals: Mapping[str, Interval], advice: str) -> None:
    widths = {key: (each.high - each.low) / (each.size(WIDE) or 1.0) for key, each in intervals.items()}
    if wide := sorted((key for key, width in widths.items() if WIDE < width < np.inf), key=lambda key: -widths[key]):
        others = f" ({len(wide)} intervals are over {WIDE:.0%})" if wide[1:] else ""
        share = f"{widths[wide[0]]:.0%} of its value" if widths[wide[0]] < 10 else "many times its value"
        log.warning(f"the interval of {wide[0]} is {share}{others}: to narrow it, use {advice}")


def attach_flux(mesh: Mesh, bounds: Bounds, data: Data) -> Mesh:
    """The solved mesh with all that following water through it takes. docs/stage-files.md describes the arrays."""
    model, outlets = bounds.model, bounds.outlets
    solved, sides, of_edge = model.mesh, model.boundaries.sides, np.full(len(outlets.of_edge), -1)
    of_edge[solved.edges.of_corner[sides.corners]] = model.boundaries.owner
    model.interface.edges.combine(of_edge, np.maximum)
    of_edge = np.where(outlets.of_edge >= 0, outlets.of_edge, of_edge)[solved.edges.of_corner]
    (whole, parents), kept = model.inactive.whole, model.inactive.kept
    kept_corners, means = np.repeat(kept, np.diff(whole.offsets)), spread(kept, model.tensors, model.inactive.tensors)
    apertures = _apertures(model, means)
    tensors = pack(means)
    uu, uv, vv = tensors.T
    is_anisotropic = (np.hypot(uu - vv, 2 * uv) > 1e-9 * (uu + vv)).any()
    cut_cells = FluxCells(whole.points[len(mesh.points) :], whole.offsets, whole.connectivity, parents)
    arrays = StoredFlux(
        outflows=spread(kept_corners, bounds.pair.unscaled, 0.0),
        side_outlets=spread(kept_corners, of_edge, -1),
        cell_outlets=spread(kept, outlets.of_cell, -1),
        sources=spread(kept, data.sources, 0.0) if data.sources.any() else None,
        apertures=apertures if np.isfinite(apertures).any() else None,
        anisotropy=tensors / geometric_mean(tensors)[:, None] if is_anisotropic else None,
        cut_cells=None if whole is model.given else cut_cells,
    ).field_data()
    step = {**mesh.history[-1], "outlets": outlets.names, "transmissivity_from": model.coefficients.default.origin}
    return replace(mesh, field_data={**mesh.field_data, **arrays}, history=(*mesh.history[:-1], step))


def _apertures(model: Model, tensors: Floats) -> Floats:
    """The aperture that each cell's transmissivity came from, by the cubic law or with a permeability; else NaN."""
    problem, mesh, widths = model.problem, model.inactive.whole.mesh, np.full(len(tensors), np.nan)
    stated = problem.conduction(model.coefficients.properties)
    if stated.permeability is not None and isinstance(stated.value, Numbers):
        own = model.coefficients.stated[mesh.layout.sheet_fracture[mesh.sheet]]
        widths = np.where(own, np.nan, on_cells(stated.value, mesh))
    cubic = np.cbrt(tensors[:, 0, 0] / problem.water.cubic_factor)
    return np.where(model.coefficients.from_aperture()[mesh.sheet], cubic, widths)
