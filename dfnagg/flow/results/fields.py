"""From a solution's unknowns to the arrays that are stored with the mesh, and its norms and errors."""

from dataclasses import replace
from typing import Any

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.model import Model
from dfnagg.flow.results.restriction import on_given_cells
from dfnagg.mesh.mesh import Mesh
from dfnagg.vem.element import Elements
from dfnagg.vem.polynomials import dimension
from dfnagg.vem.quadrature import Quadrature

#: The cell arrays that a solve may write. Those of an earlier solve are dropped.
RESULT_ARRAYS = (
    "mean_head", "darcy_flux", "transmissivity", "head_polynomial", "head_frame", "error_l2", "error_h1",
    "projector_error_nabla", "projector_error_l2", "indicator",
)  # fmt: skip


def attach_results(model: Model, head: Floats, time: float) -> tuple[Mesh, dict[str, Any]]:
    """The mesh with the arrays of a solution, and the report's `head`, `norms` and perhaps `errors`.

    Inside a cell the head is its L2 projection of degree k, and the gradient its L2 projection of degree k - 1.
    """
    mesh, space, exact = model.mesh, model.space, model.problem.has_exact
    polynomial, flux = np.full((mesh.cells, dimension(space.order)), np.nan), np.zeros((mesh.cells, 3))
    mean, squares = np.full(mesh.cells, np.nan), np.full((4 if exact else 2, mesh.cells), np.nan)

    def work(block: Elements) -> None:
        values, levels = space.local_values(head, block.cells)
        heads, slopes = (block.l2 @ values)[..., 0], (block.gradient @ values[:, None])[..., 0]
        heads[:, 0] += levels
        polynomial[block.cells] = (heads[:, None] @ block.inverse)[:, 0]
        mean[block.cells], in_plane = heads[:, 0], -np.einsum("cab,cb->ca", model.tensors[block.cells], slopes[..., 0])
        flux[block.cells] = np.einsum("ca,cax->cx", in_plane, mesh.layout.axes[mesh.sheet[block.cells]])
        means = [(heads**2).sum(axis=1), (slopes**2).sum(axis=(1, 2))]
        if exact:
            rule = Quadrature(space, block, 2 * space.order + 2)
            misses = model.coefficients.evaluate("exact", rule.cells, rule.points, time)[0] - rule.evaluate(heads)
            tilts = model.coefficients.evaluate("gradient", rule.cells, rule.points, time)
            tilts -= [rule.evaluate(slopes[:, 0]), rule.evaluate(slopes[:, 1])]
            means += [np.abs(rule.mean(misses**2)), np.abs(rule.mean((tilts**2).sum(axis=0)))]
        squares[:, block.cells] = means * block.areas

    list(space.map(work, "evaluating", np.flatnonzero(model.clusters.active_cells)))
    arrays = {
        "mean_head": mean,
        "darcy_flux": flux,
        "transmissivity": _geometric_mean(model.tensors),
        "head_polynomial": polynomial,
        "head_frame": space.frames,
    }
    at_points = np.where(model.clusters.active, head, np.nan)[: len(model.given.points)]
    totals = np.sqrt(model.ranks.sum(np.nansum(squares, axis=1))).tolist()
    report = {
        "head": dict(zip(("min", "max"), model.ranks.range(at_points[~np.isnan(at_points)]), strict=True)),
        "norms": {"l2": totals[0], "h1": totals[1]},
    }
    if exact:
        arrays["error_l2"], arrays["error_h1"] = np.sqrt(squares[2:])
        report["errors"] = {"l2": totals[2], "h1": totals[3]}
    given, inactive = model.given, model.inactive
    idle: dict[str, Floats | float] = {"darcy_flux": 0.0, "transmissivity": _geometric_mean(inactive.tensors)}
    idle["head_frame"] = inactive.frames
    kept = {name: array for name, array in given.cell_data.items() if name not in RESULT_ARRAYS}
    cell_data, point_data = kept | on_given_cells(model, arrays, idle), {**given.point_data, "head": at_points}
    field_data = {name: array for name, array in given.field_data.items() if not name.startswith("flux")}
    return replace(given, cell_data=cell_data, point_data=point_data, field_data=field_data), report


def _geometric_mean(tensors: Floats) -> Floats:
    (uu, uv), (_, vv) = tensors.transpose(1, 2, 0)
    return np.asarray(np.sqrt(uu * vv - uv * uv))
