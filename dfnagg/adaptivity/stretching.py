"""The coordinates in which an anisotropic fracture is isotropic. Meshes are made and judged in those coordinates.

Let a sheet's mean transmissivity T have the eigenvalues a and b, with its eigenvectors as the columns of V. The map

    S = V diag((b / a)^(1/4), (a / b)^(1/4)) V^T

keeps areas, and S T S^T = sqrt(a b) I. So cells that are well shaped after the *stretch* S suit the flow before it.
A mesh is stretched by multiplying the axes of its sheets by S. Its points in space stay where they are.
"""

from dataclasses import replace

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.model import Model
from dfnagg.geometry.quality import cell_qualities
from dfnagg.geometry.tensors import anisotropy, pack
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.layout import Layout

#: A sheet is stretched if it conducts over this many times better one way than the other.
_ANISOTROPIC = 2.0


def find_stretches(model: Model) -> Floats | None:
    """The stretch of each sheet, of shape (sheets, 2, 2), or None if no sheet needs one."""
    means = _mean_tensors(model)
    is_anisotropic = anisotropy(pack(means)) > _ANISOTROPIC
    if not is_anisotropic.any():
        return None
    eigenvalues, vectors = np.linalg.eigh(np.where(is_anisotropic[:, None, None], means, np.eye(2)))
    scales = (eigenvalues[:, None, ::-1] / eigenvalues[:, None]) ** 0.25
    stretches: Floats = (vectors * scales) @ vectors.swapaxes(1, 2)
    return stretches


def _mean_tensors(model: Model) -> Floats:
    """Each sheet's mean tensor, up to a factor. Every cell's is scaled to a trace of 1, and weighted by its area."""
    weights = model.space.areas / np.trace(model.tensors, axis1=1, axis2=2)
    means = np.zeros((model.mesh.layout.sheets, 2, 2))
    np.add.at(means, model.mesh.sheet, model.tensors * weights[:, None, None])
    is_inactive = ~means.any(axis=(1, 2))  # the model has none of the sheet's cells
    means[is_inactive] = np.eye(2)
    return means


def stretched_layout(layout: Layout, stretches: Floats | None) -> Layout:
    """The layout with the axes of its sheets stretched."""
    return layout if stretches is None else replace(layout, axes=stretches @ layout.axes)


def stretched(mesh: Mesh, stretches: Floats | None) -> Mesh:
    """The mesh in the stretched coordinates of its sheets."""
    return mesh if stretches is None else replace(mesh, layout=stretched_layout(mesh.layout, stretches))


def unstretched(mesh: Mesh, original: Mesh) -> Mesh:
    """A stretched mesh back on the layout of the `original`, with the quality that its cells have there."""
    if mesh.layout is original.layout:
        return mesh
    mesh = replace(mesh, layout=original.layout)
    return mesh.with_cell_data(quality=cell_qualities(mesh.xy, mesh.offsets, mesh.noise))
