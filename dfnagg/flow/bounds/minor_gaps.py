"""The part of the gap that lies in minor cells (`flow.model.minor`).

The flux q is 0 there. So a cell's gap is the energy of its head alone, and its part in the correction is half the
integral of grad v . T grad z. As in other cells, a head is the one of least energy with the given values round it.
"""

from functools import cached_property

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.bounds.allowances import ROUNDING, area_uncertainties
from dfnagg.flow.bounds.transmissivity_limits import TransmissivityLimits, limit_transmissivity
from dfnagg.flow.model.minor import MinorCells, MinorHead
from dfnagg.mesh.corner_reductions import cell_max
from dfnagg.vem.extension import Integrand, extension_products


class MinorEnergies:
    """Upper limits on the energies of heads in a model's minor cells. No matrix is kept, to save memory."""

    def __init__(self, cells: MinorCells) -> None:
        self.cells = cells

    @cached_property
    def transmissivity(self) -> TransmissivityLimits:
        """The limits on the transmissivity in the cells."""
        cells = self.cells
        return limit_transmissivity(cells.mesh, cells.coefficients, cells.tensors, cells.triangles)

    def gaps(self, head: MinorHead) -> tuple[Floats, float]:
        """A limit on the gap of each cell, with its allowance for rounding; and the sum of the energies without."""
        values = self.cells.nodal_values(head)
        energies, magnitudes = self._products(values, values)
        squares = cell_max(self.cells.mesh.offsets, (values**2).max(axis=1))
        gaps = np.abs(energies) * (1 + area_uncertainties(self.cells.space)) + ROUNDING * magnitudes * squares
        return gaps, float(energies.sum())

    def product(self, head: MinorHead, other: MinorHead) -> float:
        """The integral of grad v . T grad z over this rank's cells, for two heads v and z."""
        return float(self._products(self.cells.nodal_values(head), self.cells.nodal_values(other))[0].sum())

    def _products(self, values: Floats, other_values: Floats) -> tuple[Floats, Floats]:
        cells = self.cells
        integrand = Integrand(self.transmissivity.upper)
        return extension_products(
            cells.mesh, cells.triangles.corners, integrand, values, other_values, cells.space.jobs
        )
