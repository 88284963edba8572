"""From the dofs of a solution to the arrays that are stored with the mesh, and to its norms and errors.

A virtual element function is not known inside a cell. There the head is taken as its L2 projection of degree k, and the
gradient as its L2 projection of degree k - 1.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.model import Model
from dfnagg.flow.results.restriction import on_given_cells
from dfnagg.geometry.tensors import geometric_mean, pack
from dfnagg.mesh.mesh import Mesh
from dfnagg.vem.element import Elements
from dfnagg.vem.polynomials import dimension
from dfnagg.vem.quadrature import Quadrature

#: The cell arrays that a solve may write. Those of an earlier solve are dropped.
RESULT_ARRAYS = (
    "mean_head", "darcy_flux", "transmissivity", "head_polynomial", "head_frame", "error_l2", "error_h1",
    "projector_error_nabla", "projector_error_l2", "indicator",
)  # fmt: skip


class _ProjectedHead(NamedTuple):
    """The head on each cell of a model. On an inactive cell the flux is 0, and all else is NaN."""

    mean: Floats
    #: The coefficients of the cell's monomials: shape (cells, monomials).
    polynomial: Floats
    #: The mean of -T grad h, in x, y and z: shape (cells, 3).
    flux: Floats
    #: The integrals of h^2 and of |grad h|^2 and, with an exact solution, those of the error: shape (2 or 4, cells).
    squares: Floats


def attach_results(model: Model, head: Floats, time: float) -> tuple[Mesh, dict[str, Any]]:
    """The given mesh with the arrays of a solution, and the report's `head`, `norms` and perhaps `errors`."""
    transmissivity = geometric_mean(pack(model.tensors))
    projected = _project_head(model, head, time)
    arrays = {
        "mean_head": projected.mean,
        "darcy_flux": projected.flux,
        "transmissivity": transmissivity,
        "head_polynomial": projected.polynomial,
        "head_frame": model.space.frames,
    }
    at_points = np.where(model.clusters.is_active, head, np.nan)[: len(model.given.points)]
    norms = np.sqrt(model.ranks.sum(np.nansum(projected.squares, axis=1))).tolist()
    low, high = model.ranks.range(at_points[~np.isnan(at_points)])
    report = {"head": {"min": low, "max": high}, "norms": {"l2": norms[0], "h1": norms[1]}}
    if model.problem.has_exact:
        arrays["error_l2"], arrays["error_h1"] = np.sqrt(projected.squares[2:])
        report["errors"] = {"l2": norms[2], "h1": norms[3]}
    return _given_mesh_with(model, arrays, at_points), report


def _project_head(model: Model, head: Floats, time: float) -> _ProjectedHead:
    mesh = model.mesh
    space = model.space
    has_exact = model.problem.has_exact
    result = _ProjectedHead(
        mean=np.full(mesh.cells, np.nan),
        polynomial=np.full((mesh.cells, dimension(space.order)), np.nan),
        flux=np.zeros((mesh.cells, 3)),
        squares=np.full((4 if has_exact else 2, mesh.cells), np.nan),
    )

    def project(block: Elements) -> None:
        cells = block.cells
        # The projections are on the cell's orthonormal polynomials. The first is 1, so its coefficient is the mean.
        values, levels = space.local_values(head, cells)
        heads = (block.l2 @ values)[..., 0]
        heads[:, 0] += levels
        gradients = (block.gradient @ values[:, None])[..., 0]

        result.mean[cells] = heads[:, 0]
        result.polynomial[cells] = (heads[:, None] @ block.inverse)[:, 0]
        flux_in_plane = -np.einsum("cab,cb->ca", model.tensors[cells], gradients[..., 0])
        result.flux[cells] = np.einsum("ca,cax->cx", flux_in_plane, mesh.layout.axes[mesh.sheet[cells]])
        mean_squares = [(heads**2).sum(axis=1), (gradients**2).sum(axis=(1, 2))]
        if has_exact:
            mean_squares += _mean_square_errors(model, block, heads, gradients, time)
        result.squares[:, cells] = np.array(mean_squares) * block.areas

    list(space.map(project, "evaluating", np.flatnonzero(model.clusters.is_active_cell)))
    return result


def _mean_square_errors(model: Model, block: Elements, heads: Floats, gradients: Floats, time: float) -> list[Floats]:
    """The mean over each cell of the squared error of the projected head, and of the projected gradient."""
    rule = Quadrature(model.space, block, 2 * model.space.order + 2)
    head_errors = model.coefficients.evaluate("exact", rule.cells, rule.points, time)[0] - rule.evaluate(heads)
    gradient_errors = model.coefficients.evaluate("gradient", rule.cells, rule.points, time)
    gradient_errors -= [rule.evaluate(gradients[:, 0]), rule.evaluate(gradients[:, 1])]
    # The rule's weights are signed, so rounding could make a mean negative.
    return [np.abs(rule.mean(head_errors**2)), np.abs(rule.mean((gradient_errors**2).sum(axis=0)))]


def _given_mesh_with(model: Model, arrays: Mapping[str, Floats], head_at_points: Floats) -> Mesh:
    """The given mesh with these arrays of the model's cells, in place of the results of any earlier solve."""
    given = model.given
    on_inactive: dict[str, Floats | float] = {
        "darcy_flux": 0.0,
        "transmissivity": geometric_mean(pack(model.inactive.tensors)),
        "head_frame": model.inactive.frames,
    }
    other_arrays = {name: array for name, array in given.cell_data.items() if name not in RESULT_ARRAYS}
    return replace(
        given,
        cell_data=other_arrays | on_given_cells(model, arrays, on_inactive),
        point_data={**given.point_data, "head": head_at_points},
        field_data={name: array for name, array in given.field_data.items() if not name.startswith("flux")},
    )
