"""The terms of the flow equation on a virtual element space: stiffness, mass, loads, and the initial head.

On a cell E, for the functions v and w of order k,

    stiffness   (T P grad v, P grad w) + stabilization     with P the L2 projection onto degree k - 1
    mass        (S P v, P w) + stabilization               with P the L2 projection onto degree k
    load        (f, P v)                                   with P the L2 projection onto degree k or k - 1

where (., .) integrates over E. `vem.element` forms these from the means over E of a coefficient times the cell's
orthonormal polynomials p. This module finds the means, by quadrature where a coefficient varies in space.
"""

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.flow.model.coefficients import Coefficients
from dfnagg.geometry.tensors import geometric_mean, largest_eigenvalue, pack, unpack
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.mesh.mesh import Mesh
from dfnagg.vem.assembly import assemble
from dfnagg.vem.element import Elements
from dfnagg.vem.quadrature import Quadrature
from dfnagg.vem.space import Space

#: The cells whose coefficients are evaluated at once: few enough to stay in cache.
_BATCH = 30_000


def transmissivity_at(coefficients: Coefficients, cells: Ints, points: Floats) -> Floats:
    """The transmissivity at one point of each cell, in its sheet's axes: shape (cells, 2, 2)."""
    components = coefficients.evaluate("transmissivity", cells, points[:, None])[..., 0]
    return unpack(components.T)


def _any_points(mesh: Mesh, cells: Ints) -> Floats:
    """A point for each cell, at which to evaluate a law that does not depend on x, y or z."""
    return mesh.layout.origins[mesh.sheet[cells]]


def mean_tensors(space: Space, coefficients: Coefficients) -> Floats:
    """The mean transmissivity of each cell, in its sheet's axes: shape (cells, 2, 2)."""

    def mean(block: Elements) -> Floats:
        rule = Quadrature(space, block, 2 * space.order)
        components = coefficients.evaluate("transmissivity", rule.cells, rule.points)
        return unpack(np.column_stack([rule.mean(component) for component in components]))

    if coefficients.uses("transmissivity", "xyz"):
        return space.tabulate(mean, (2, 2), "averaging")
    mesh = space.mesh
    tensors = np.empty((mesh.cells, 2, 2))
    for cells in np.array_split(np.arange(mesh.cells), 1 + mesh.cells // _BATCH):
        tensors[cells] = transmissivity_at(coefficients, cells, _any_points(mesh, cells))
    return tensors


def _stabilization_weights(packed: Floats, stabilization: str) -> Floats:
    """The weight of the stabilization for packed tensors T: the norm of T or, in its own metric, sqrt(det T)."""
    return geometric_mean(packed) if stabilization == "metric" else largest_eigenvalue(packed)


def assemble_stiffness(space: Space, coefficients: Coefficients, stabilization: str) -> tuple[LocalMatrices, Floats]:
    """The stiffness matrix of each cell, and the cells' `mean_tensors`."""
    if coefficients.uses("transmissivity", "xyz"):
        return _assemble_by_quadrature(space, coefficients, stabilization)
    tensors = mean_tensors(space, coefficients)

    def local(block: Elements) -> Floats:
        own = tensors[block.cells]
        return block.stiffness(own, _stabilization_weights(pack(own), stabilization), stabilization)

    return assemble(space, local), tensors


def _assemble_by_quadrature(
    space: Space, coefficients: Coefficients, stabilization: str
) -> tuple[LocalMatrices, Floats]:
    """`assemble_stiffness` for a transmissivity that varies within cells."""
    tensors = np.empty((space.mesh.cells, 2, 2))

    def local(block: Elements) -> Floats:
        products, weights = _transmissivity_products(space, coefficients, block, stabilization)
        # The first of the polynomials is 1, so the first entry of each quarter is the mean of a component of T.
        polynomials = products.shape[1] // 2
        tensors[block.cells] = products[:, ::polynomials, ::polynomials]
        return block.stiffness(products, weights, stabilization)

    return assemble(space, local), tensors


def _transmissivity_products(
    space: Space, coefficients: Coefficients, block: Elements, stabilization: str
) -> tuple[Floats, Floats]:
    """The means of T p p^T up to degree k - 1, of shape (cells, 2 p, 2 p), and each cell's greatest weight."""
    rule = Quadrature(space, block, 2 * space.order)
    components = coefficients.evaluate("transmissivity", rule.cells, rule.points)
    uu, uv, vv = (rule.products(component, space.order - 1) for component in components)
    weights = _stabilization_weights(np.moveaxis(components, 0, -1), stabilization)
    return np.block([[uu, uv], [uv, vv]]), rule.largest(weights)


def assemble_uniform_stiffness(space: Space, tensor: Floats, stabilization: str) -> LocalMatrices:
    """The stiffness matrix of each cell, for one 2 by 2 transmissivity everywhere."""
    weight = _stabilization_weights(pack(tensor), stabilization)

    def local(block: Elements) -> Floats:
        count = len(block.cells)
        return block.stiffness(np.broadcast_to(tensor, (count, 2, 2)), np.full(count, weight), stabilization)

    return assemble(space, local, "calibrating")


def assemble_mass(space: Space, coefficients: Coefficients) -> LocalMatrices:
    """The mass matrix of each cell, weighted by the storativity."""

    def varying(block: Elements) -> Floats:
        rule = Quadrature(space, block, 2 * space.order + 2)
        storativity = coefficients.evaluate("storativity", rule.cells, rule.points)[0]
        return block.mass(rule.products(storativity, space.order))

    def constant(block: Elements) -> Floats:
        points = _any_points(space.mesh, block.cells)[:, None]
        storativity = coefficients.evaluate("storativity", block.cells, points)[0]
        polynomials = block.monomial_dofs.shape[2]
        return block.mass(storativity[..., None] * np.eye(polynomials))  # the polynomials are orthonormal

    return assemble(space, varying if coefficients.uses("storativity", "xyz") else constant, "assembling storage")


def source_loads(space: Space, coefficients: Coefficients, time: float, cells: Ints, degree: int) -> Floats:
    """The load by local dof from the source on these cells, projected onto polynomials of this degree."""
    loads = np.zeros(len(space.dofs))

    def integrate(block: Elements) -> None:
        rule = Quadrature(space, block, 2 * space.order + 2)
        source = coefficients.evaluate("source", rule.cells, rule.points, time)[0]
        loads[space.local_dofs(block.cells)] = block.load(rule.moments(source, degree))

    list(space.map(integrate, "integrating sources", cells))
    return loads


def initial_head(space: Space, coefficients: Coefficients) -> Floats:
    """The dofs of the initial head. Where fractures disagree on a trace, a node takes the mean over its cells."""
    # The last node of a side is the first of the next, so it is left out.
    corners = np.arange(len(space.mesh.connectivity))
    values = coefficients.evaluate("initial", space.corner_cell, space.side_points(corners)[:, :-1])[0].ravel()
    dofs = space.dofs[space.side_local_dofs(corners)[:, :-1]].ravel()

    # The mean is one of the values plus the mean difference from that, which is exact where all agree.
    head = np.zeros(space.size)
    head[dofs] = values
    counts = np.bincount(dofs, minlength=space.size).clip(1)
    head += np.bincount(dofs, values - head[dofs], space.size) / counts

    def moments(block: Elements) -> Floats:
        rule = Quadrature(space, block, 2 * space.order + 2)
        inside = coefficients.evaluate("initial", rule.cells, rule.points)[0]
        return rule.moments(inside, space.order - 2, block.orthonormal)

    if space.moments:
        head[space.nodes :] = space.tabulate(moments, (space.moments,), "initial head").ravel()
    return head
