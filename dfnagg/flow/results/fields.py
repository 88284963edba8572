"""From the dofs of a solution to the arrays that are stored with the mesh, and to its norms and errors.

A virtual element function is not known inside a cell. There the head is taken as its L2 projection of degree k, and the
gradient as its L2 projection of degree k - 1.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.flow.model.minor import MinorCells
from dfnagg.flow.model.model import Model
from dfnagg.flow.results.restriction import on_given_cells
from dfnagg.geometry.tensors import geometric_mean, pack
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.stored_flux import MINOR_FRACTURE
from dfnagg.vem.element import Elements
from dfnagg.vem.polynomials import dimension
from dfnagg.vem.quadrature import Quadrature
from dfnagg.vem.space import Space

#: The cell arrays that a solve may write. Those of an earlier solve are dropped.
RESULT_ARRAYS = (
    "mean_head", "darcy_flux", "transmissivity", "head_polynomial", "head_frame", "error_l2", "error_h1",
    "projector_error_nabla", "projector_error_l2", "indicator", MINOR_FRACTURE,
)  # fmt: skip
#: Takes a block of elements with its projected heads and gradients, as `_mean_square_errors` does.
_SquareErrors = Callable[[Elements, Floats, Floats], list[Floats]]


class _ProjectedHead(NamedTuple):
    """The head on each cell of a model. On an inactive cell the flux is 0, and all else is NaN."""

    mean: Floats
    #: The coefficients of the cell's monomials: shape (cells, monomials).
    polynomial: Floats
    #: The mean of -T grad h, in x, y and z: shape (cells, 3).
    flux: Floats
    #: The integrals of h^2 and of |grad h|^2 and, with an exact solution, those of the error: shape (2 or 4, cells).
    squares: Floats


def attach_results(
    model: Model, head: Floats, time: float, minor_head: Floats | None = None
) -> tuple[Mesh, dict[str, Any]]:
    """The given mesh with the arrays of a solution, and the report's `head`, `norms` and perhaps `errors`.

    `minor_head` is the head's extension to the points of any minor cells, if that is known already.
    """
    active_cells = np.flatnonzero(model.clusters.is_active_cell)
    errors = partial(_mean_square_errors, model, time) if model.problem.has_exact else None
    projected = _project_head(model.space, model.tensors, head, active_cells, errors)
    squares = np.nansum(projected.squares, axis=1)
    arrays = _arrays_of(projected, model.space, model.tensors)
    if errors is not None:
        arrays["error_l2"], arrays["error_h1"] = np.sqrt(projected.squares[2:])
    arrays = _on_given_cells(model, arrays)
    at_points = np.where(model.clusters.is_active, head, np.nan)[: len(model.given.points)]

    if model.minor is not None:
        minor_head = model.minor.head_at_points(head) if minor_head is None else minor_head
        squares += _fill_minor_cells(model, model.minor, minor_head, arrays)
        is_extended = (model.whole_clusters.is_active & ~model.clusters.is_active)[: len(at_points)]
        at_points[is_extended] = minor_head[: len(at_points)][is_extended]

    norms = np.sqrt(model.ranks.sum(squares)).tolist()
    low, high = model.ranks.range(at_points[~np.isnan(at_points)])
    report = {"head": {"min": low, "max": high}, "norms": {"l2": norms[0], "h1": norms[1]}}
    if errors is not None:
        report["errors"] = {"l2": norms[2], "h1": norms[3]}
    return _with_results(model.given, arrays, at_points), report


def _arrays_of(projected: _ProjectedHead, space: Space, tensors: Floats) -> dict[str, Floats]:
    """The cell arrays that every solution has."""
    return {
        "mean_head": projected.mean,
        "darcy_flux": projected.flux,
        "transmissivity": geometric_mean(pack(tensors)),
        "head_polynomial": projected.polynomial,
        "head_frame": space.frames,
    }


def _fill_minor_cells(model: Model, minor: MinorCells, head: Floats, arrays: dict[str, Any]) -> Floats:
    """Put the head of the minor cells into the arrays of the given cells. Returns its part in the squared norms."""
    projected = _project_head(minor.space, minor.tensors, head, np.arange(minor.mesh.cells))
    cells = model.inactive.whole.parent[minor.is_minor]
    arrays["mean_head"][cells] = projected.mean
    arrays["darcy_flux"][cells] = projected.flux
    linear_terms = projected.polynomial.shape[1]
    arrays["head_polynomial"][cells, :linear_terms] = projected.polynomial
    arrays["head_polynomial"][cells, linear_terms:] = 0.0
    arrays[MINOR_FRACTURE] = np.zeros(model.given.cells, np.uint8)
    arrays[MINOR_FRACTURE][cells] = 1
    squares: Floats = projected.squares.sum(axis=1)
    return squares


def _project_head(
    space: Space, tensors: Floats, head: Floats, cells: Ints, errors: _SquareErrors | None = None
) -> _ProjectedHead:
    """The head on some cells of a space, and its `errors` if there is an exact solution."""
    mesh = space.mesh
    result = _ProjectedHead(
        mean=np.full(mesh.cells, np.nan),
        polynomial=np.full((mesh.cells, dimension(space.order)), np.nan),
        flux=np.zeros((mesh.cells, 3)),
        squares=np.full((2 if errors is None else 4, mesh.cells), np.nan),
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
        flux_in_plane = -np.einsum("cab,cb->ca", tensors[cells], gradients[..., 0])
        result.flux[cells] = np.einsum("ca,cax->cx", flux_in_plane, mesh.layout.axes[mesh.sheet[cells]])
        mean_squares = [(heads**2).sum(axis=1), (gradients**2).sum(axis=(1, 2))]
        if errors is not None:
            mean_squares += errors(block, heads, gradients)
        result.squares[:, cells] = np.array(mean_squares) * block.areas

    list(space.map(project, "evaluating", cells))
    return result


def _mean_square_errors(model: Model, time: float, block: Elements, heads: Floats, gradients: Floats) -> list[Floats]:
    """The mean over each cell of the squared error of the projected head, and of the projected gradient."""
    rule = Quadrature(model.space, block, 2 * model.space.order + 2)
    head_errors = model.coefficients.evaluate("exact", rule.cells, rule.points, time)[0] - rule.evaluate(heads)
    gradient_errors = model.coefficients.evaluate("gradient", rule.cells, rule.points, time)
    gradient_errors -= [rule.evaluate(gradients[:, 0]), rule.evaluate(gradients[:, 1])]
    # The rule's weights are signed, so rounding could make a mean negative.
    return [np.abs(rule.mean(head_errors**2)), np.abs(rule.mean((gradient_errors**2).sum(axis=0)))]


def _on_given_cells(model: Model, arrays: Mapping[str, Floats]) -> dict[str, Floats]:
    """Arrays on the model's cells as arrays on the given ones."""
    on_inactive: dict[str, Floats | float] = {
        "darcy_flux": 0.0,
        "transmissivity": geometric_mean(pack(model.inactive.tensors)),
        "head_frame": model.inactive.frames,
    }
    return on_given_cells(model, arrays, on_inactive)


def _with_results(given: Mesh, arrays: Mapping[str, Floats], head_at_points: Floats) -> Mesh:
    """A mesh with these arrays in place of the results of any earlier solve."""
    other_arrays = {name: array for name, array in given.cell_data.items() if name not in RESULT_ARRAYS}
    return replace(
        given,
        cell_data={**other_arrays, **arrays},
        point_data={**given.point_data, "head": head_at_points},
        field_data={name: array for name, array in given.field_data.items() if not name.startswith("flux")},
    )
