"""Bounds in a report and in warnings, and the equilibrated flux in a solved mesh."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.bounds.intervals import DISSIPATION, Bounds, Interval
from dfnagg.flow.model.data import Data
from dfnagg.flow.model.inactive import merge_rows
from dfnagg.flow.model.model import Model
from dfnagg.flow.problem.carried import NumericProperty, on_cells
from dfnagg.flow.results.gross_flows import one_way_names
from dfnagg.flow.results.quantities import Quantity
from dfnagg.flow.results.report import Figures, gross_figures
from dfnagg.geometry.tensors import geometric_mean, pack
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.stored_flux import FluxCells, StoredFlux

log = logging.getLogger("dfnagg")

#: An interval that is wider than this share of its value is worth a warning.
WIDE = 0.1
#: A warning gives at most this many of the reasons why bounds are not proven.
_REASONS_SHOWN = 3
#: A tensor is isotropic if its eigenvalues differ by at most this share of their sum.
_ISOTROPIC = 1e-9


def bound_figures(bounds: Bounds) -> Figures:
    """All that a report says of the bounds."""
    return interval_figures(bounds) | _gross_error_figures(bounds) | proof_figures(bounds.caveats.reasons)


def interval_figures(bounds: Bounds) -> Figures:
    """The report's intervals, as `[low, high]` by kind and name: "flow_bounds" and then "xmin", for one."""
    figures: Figures = {}
    for key, interval in bounds.intervals.items():
        quantity = Quantity.of(key)
        if key == DISSIPATION:
            figures[f"{key}_bounds"] = [interval.low, interval.high]
        elif not interval.is_estimate:
            figures.setdefault(f"{quantity.kind}_bounds", {})[quantity.name] = [interval.low, interval.high]
    return figures


def _gross_error_figures(bounds: Bounds) -> Figures:
    """The bounds of the gross flows where water is proven to go one way, and else their estimated errors."""
    one_way = one_way_names(bounds.model.problem)
    figures: Figures = {}
    for name in bounds.gross_flows:
        net = bounds.intervals[f"flow.{name}"]
        for kind, ends in (("inflow", (net.low, net.high)), ("outflow", (-net.high, -net.low))):
            low, high = (max(0.0, end) for end in ends)
            if name in one_way:
                figures.setdefault(f"{kind}_bounds", {})[name] = [low, high]
                continue
            # With no flow the other way on this mesh, the net flow's interval serves as the estimate.
            interval = bounds.intervals.get(f"{kind}.{name}")
            error = high - low if interval is None else interval.high - interval.value
            figures.setdefault(f"{kind}_errors", {})[name] = error
    return figures


def proof_figures(reasons: list[str]) -> Figures:
    """The report's word on whether the bounds are proven, given the reasons why not. Any reason is also a warning."""
    if not reasons:
        return {"bounds_proven": True}
    shown = reasons[:_REASONS_SHOWN]
    if len(reasons) > _REASONS_SHOWN:
        shown.append("...")
    log.warning(f"the bounds are not proven: {'; '.join(shown)}")
    return {"bounds_proven": False, "bounds_caveats": reasons}


def warn_if_wide(intervals: Mapping[str, Interval], advice: str) -> None:
    """Warn of the relatively widest finite interval, if it is wide. `advice` says what would narrow it."""
    widths = {key: (interval.high - interval.low) / (interval.size(WIDE) or 1.0) for key, interval in intervals.items()}
    wide = [key for key, width in widths.items() if WIDE < width < np.inf]
    if not wide:
        return
    widest = max(wide, key=lambda key: widths[key])
    share = f"{widths[widest]:.0%} of its value" if widths[widest] < 10 else "many times its value"
    others = f" ({len(wide)} intervals are over {WIDE:.0%})" if len(wide) > 1 else ""
    what = "estimated interval" if intervals[widest].is_estimate else "interval"
    log.warning(f"the {what} of {widest} is {share}{others}: to narrow it, use {advice}")


def attach_flux(mesh: Mesh, bounds: Bounds, data: Data) -> Mesh:
    """The solved mesh with the flux, and all else that particles need. docs/stage-files.md describes the arrays.

    The arrays are on the model's whole mesh: the one that is cut round wells and patches, with its inactive cells.
    """
    model, outlets = bounds.model, bounds.outlets
    whole, parents = model.inactive.whole
    is_kept = model.inactive.is_kept
    is_kept_corner = np.repeat(is_kept, np.diff(whole.offsets))
    tensors = merge_rows(is_kept, model.tensors, model.inactive.tensors)
    errors = merge_rows(is_kept, bounds.flux_errors, 0.0)
    if model.minor is not None:
        errors[model.minor.is_minor] = bounds.minor_errors
    cut_cells = FluxCells(whole.points[len(mesh.points) :], whole.offsets, whole.connectivity, parents)
    arrays = StoredFlux(
        outflows=merge_rows(is_kept_corner, bounds.reconstruction.unscaled_outflows, 0.0),
        side_outlets=merge_rows(is_kept_corner, outlets.of_sides(model), -1),
        cell_outlets=merge_rows(is_kept, outlets.of_cell, -1),
        sources=merge_rows(is_kept, data.sources, 0.0) if data.sources.any() else None,
        apertures=_apertures(model, tensors),
        anisotropy=_unit_tensors(tensors),
        errors=errors,
        energies=merge_rows(is_kept, bounds.reconstruction.flux_energies.clip(0), 0.0),
        cut_cells=None if whole is model.given else cut_cells,
    ).field_data()
    step = {
        **mesh.history[-1],
        "outlets": outlets.names,
        **gross_figures(bounds.gross_flows),
        "transmissivity_from": model.coefficients.default_conduction.origin,
    }
    return replace(mesh, field_data={**mesh.field_data, **arrays}, history=(*mesh.history[:-1], step))


def _unit_tensors(tensors: Floats) -> Floats | None:
    """The tensors, (cells, 2, 2), packed and scaled to a determinant of 1; None if all are isotropic."""
    packed = pack(tensors)
    uu, uv, vv = packed.T
    if not (np.hypot(uu - vv, 2 * uv) > _ISOTROPIC * (uu + vv)).any():
        return None
    return packed / geometric_mean(packed)[:, None]


def _apertures(model: Model, tensors: Floats) -> Floats | None:
    """The aperture that each cell's transmissivity came from, by the cubic law or with a permeability.

    It is NaN in the other cells. Returns None if no cell has one.
    """
    problem, mesh = model.problem, model.inactive.whole.mesh
    with_permeability = np.full(len(tensors), np.nan)
    default = problem.conduction(model.coefficients.properties)
    if default.permeability is not None and isinstance(default.value, NumericProperty):
        has_own_law = model.coefficients.has_own_conduction[mesh.layout.sheet_fracture[mesh.sheet]]
        with_permeability = np.where(has_own_law, np.nan, on_cells(default.value, mesh))
    by_cubic_law = np.cbrt(tensors[:, 0, 0] / problem.water.cubic_factor)
    apertures = np.where(model.coefficients.from_aperture()[mesh.sheet], by_cubic_law, with_permeability)
    return apertures if np.isfinite(apertures).any() else None
