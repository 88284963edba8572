"""The terms of the flow equation on a virtual element space: conduction, storage, sources, and a starting head."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.flow.model.coefficients import Coefficients
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.vem.assembly import assemble
from dfnagg.vem.element import Elements
from dfnagg.vem.quadrature import Quadrature
from dfnagg.vem.space import Space

#: The cells whose coefficients are evaluated at once: few enough to stay in cache.
_BATCH = 30_000


class Conduction(NamedTuple):
    stiffness: LocalMatrices
    #: The mean transmissivity of each cell in its sheet's axes, shape (cells, 2, 2).
    tensors: Floats


def as_tensors(components: Floats) -> Floats:
    """Symmetric 2x2 tensors, along two last axes, from uu, uv and vv along the first."""
    return np.moveaxis(components[[[0, 1], [1, 2]]], (0, 1), (-2, -1))


def _norms(components: Floats, stabilization: str) -> Floats:
    """The weight of the stabilization: the norm of T or, in its own metric, the root of its determinant."""
    uu, uv, vv = components
    if stabilization == "metric":
        return np.asarray(np.sqrt(uu * vv - uv * uv))
    norms: Floats = (uu + vv) / 2 + np.hypot((uu - vv) / 2, uv)
    return norms


def conduction_products(
    space: Space, coefficients: Coefficients, block: Elements, stabilization: str
) -> tuple[Floats, Floats]:
    """The means of T p p^T over the gradient's basis p, as (cells, 2 p, 2 p), and the greatest norm of T."""
    rule = Quadrature(space, block, 2 * space.order)
    components = coefficients.evaluate("transmissivity", rule.cells, rule.points)
    uu, uv, vv = (rule.products(component, space.order - 1) for component in components)
    return np.block([[uu, uv], [uv, vv]]), rule.largest(_norms(components, stabilization))


def mean_tensors(space: Space, coefficients: Coefficients) -> Floats:
    """The mean transmissivity of each cell."""

    def mean(block: Elements) -> Floats:
        rule = Quadrature(space, block, 2 * space.order)
        components = coefficients.evaluate("transmissivity", rule.cells, rule.points)
        return as_tensors(np.array([rule.mean(component) for component in components]))

    if coefficients.uses("transmissivity", "xyz"):
        return space.tabulate(mean, (2, 2), "averaging")
    mesh, tensors = space.mesh, np.empty((space.mesh.cells, 2, 2))
    for cells in np.array_split(np.arange(mesh.cells), 1 + mesh.cells // _BATCH):
        anywhere = mesh.layout.origins[mesh.sheet[cells], None]
        tensors[cells] = as_tensors(coefficients.evaluate("transmissivity", cells, anywhere)[..., 0])
    return tensors


def assemble_conduction(space: Space, coefficients: Coefficients, stabilization: str) -> Conduction:
    if coefficients.uses("transmissivity", "xyz"):
        tensors = np.empty((space.mesh.cells, 2, 2))

        def local(block: Elements) -> Floats:
            products, largest = conduction_products(space, coefficients, block, stabilization)
            step = products.shape[1] // 2
            tensors[block.cells] = products[:, ::step, ::step]
            return block.stiffness(products, largest, stabilization)
    else:
        tensors = mean_tensors(space, coefficients)

        def local(block: Elements) -> Floats:
            own = tensors[block.cells]
            return block.stiffness(own, _norms(own.reshape(-1, 4).T[[0, 1, 3]], stabilization), stabilization)

    return Conduction(assemble(space, local), tensors)


def assemble_uniform(space: Space, tensor: Floats, stabilization: str) -> LocalMatrices:
    """The conduction matrix for one transmissivity everywhere."""

    def local(block: Elements) -> Floats:
        count = len(block.cells)
        return block.stiffness(np.broadcast_to(tensor, (count, 2, 2)), np.full(count, norm), stabilization)

    norm = _norms(tensor[[0, 0, 1], [0, 1, 1]], stabilization)
    return assemble(space, local, "calibrating")


def assemble_storage(space: Space, coefficients: Coefficients) -> LocalMatrices:
    """The mass matrix, weighted by storativity."""

    def local(block: Elements) -> Floats:
        if varies:
            rule = Quadrature(space, block, 2 * space.order + 2)
            values = coefficients.evaluate("storativity", rule.cells, rule.points)[0]
            return block.mass(rule.products(values, space.order))
        sheets = space.mesh.sheet[block.cells]
        values = coefficients.evaluate("storativity", block.cells, space.mesh.layout.origins[sheets, None])[0]
        return block.mass(values[..., None] * np.eye(block.values.shape[2]))

    varies = coefficients.uses("storativity", "xyz")
    return assemble(space, local, "assembling storage")


def source_loads(space: Space, coefficients: Coefficients, time: float, cells: Ints, degree: int) -> Floats:
    """What the source on these cells, projected on polynomials of this degree, brings to each slot."""

    def local(block: Elements) -> None:
        rule = Quadrature(space, block, 2 * space.order + 2)
        values = coefficients.evaluate("source", rule.cells, rule.points, time)[0]
        loads[space.slots(block.cells)] = block.load(rule.moments(values, degree))

    loads = np.zeros(len(space.dofs))
    list(space.map(local, "integrating sources", cells))
    return loads


def initial_head(space: Space, coefficients: Coefficients) -> Floats:
    """The unknowns of the initial head. Where fractures disagree on a trace, it takes their mean."""
    corners = np.arange(len(space.mesh.connectivity))
    values = coefficients.evaluate("initial", space.corner_cell, space.side_points(corners)[:, :-1])[0]
    dofs, head = space.dofs[space.side_local_dofs(corners)[:, :-1]].ravel(), np.zeros(space.size)
    head[dofs] = values.ravel()
    head += np.bincount(dofs, values.ravel() - head[dofs], space.size) / np.bincount(dofs, None, space.size).clip(1)

    def moments(block: Elements) -> Floats:
        rule = Quadrature(space, block, 2 * space.order + 2)
        inside = coefficients.evaluate("initial", rule.cells, rule.points)[0]
        return rule.moments(inside, space.order - 2, block.orthonormal)

    if space.moments:
        head[space.nodes :] = space.tabulate(moments, (space.moments,), "initial head").ravel()
    return head
