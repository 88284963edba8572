"""Allowances for rounding: that of the arithmetic, and that of the mesh's coordinates."""

import numpy as np

from dfnagg.arrays import Floats, following
from dfnagg.flow.model.model import Model

#: A limit on the relative rounding of the sums that make an energy or a flow.
ROUNDING = 64 * np.finfo(float).eps
#: A point is taken to be within this many times the coordinates' noise of where it should be.
_NOISE_FACTOR = 8


def coordinate_margin(model: Model) -> float:
    """How far rounding may have moved a side. A formula's jump within this distance of a side counts as on it."""
    return _NOISE_FACTOR * model.mesh.noise


def area_uncertainties(model: Model) -> Floats:
    """The share by which the rounding of the coordinates can change an integral over each cell."""
    mesh = model.mesh
    lengths = np.hypot(*(mesh.xy[following(mesh.offsets)] - mesh.xy).T)
    perimeters = np.add.reduceat(lengths, mesh.offsets[:-1])
    shares: Floats = coordinate_margin(model) * perimeters / model.space.areas
    return shares
