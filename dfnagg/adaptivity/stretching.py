"""An anisotropic fracture is an isotropic one seen from an angle. Meshes are made and judged in that view of it."""

from dataclasses import replace

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.model import Model
from dfnagg.geometry.quality import cell_qualities
from dfnagg.geometry.tensors import anisotropy, pack
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.layout import Layout

#: A sheet is stretched if it conducts this many times better one way than the other.
_ANISOTROPIC = 2.0


def find_stretches(model: Model) -> Floats | None:
    """If any sheet needs one, each one's symmetric map of determinant 1 that makes its mean tensor isotropic."""
    shapes = model.tensors * (model.space.areas / np.trace(model.tensors, axis1=1, axis2=2))[:, None, None]
    means = np.zeros((model.mesh.layout.sheets, 2, 2))
    np.add.at(means, model.mesh.sheet, shapes)
    means[~means.any(axis=(1, 2))] = np.eye(2)  # on the sheets that were set aside
    chosen = anisotropy(pack(means)) > _ANISOTROPIC
    if not chosen.any():
        return None
    values, vectors = np.linalg.eigh(np.where(chosen[:, None, None], means, np.eye(2)))
    stretches: Floats = vectors * (values[:, None, ::-1] / values[:, None]) ** 0.25 @ vectors.swapaxes(1, 2)
    return stretches


def stretched_layout(layout: Layout, stretches: Floats | None) -> Layout:
    return layout if stretches is None else replace(layout, axes=stretches @ layout.axes)


def stretched(mesh: Mesh, stretches: Floats | None) -> Mesh:
    """The mesh as its stretched sheets see it."""
    return mesh if stretches is None else replace(mesh, layout=stretched_layout(mesh.layout, stretches))


def unstretched(mesh: Mesh, like: Mesh) -> Mesh:
    """Back on the layout of another mesh, with the quality that its cells have there."""
    if mesh.layout is like.layout:
        return mesh
    mesh = replace(mesh, layout=like.layout)
    return mesh.with_cell_data(quality=cell_qualities(mesh.xy, mesh.offsets, mesh.noise))
