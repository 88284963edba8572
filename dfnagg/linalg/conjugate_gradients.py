"""The steps of conjugate gradients, on threads. Sums are taken by block and then in the order of the blocks."""

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.linalg.blocks import Block
from dfnagg.runtime.jit import kernel
from dfnagg.runtime.team import Team


class Descent:
    """The flexible form (Notay, 2000), which lowers the energy even if the preconditioner is not quite symmetric."""

    def __init__(self, matrix: list[Block], right: Floats, team: Team) -> None:
        self._matrix, self._team, self._curvature = matrix, team, np.inf
        self.solution, self._direction, self._image = (np.zeros(len(right)) for _ in range(3))
        #: The residual, and the sum of its sizes.
        self.residual, self.left = right.copy(), np.inf

    def shift(self, change: Floats) -> None:
        """Add to the solution as it is."""
        self._direction = change
        self._multiply()
        self._advance(1.0)

    def step(self, search: Floats) -> bool:
        """Go as far as is best along `search`, made conjugate to the last direction. False if nothing is best."""
        team, direction, image = self._team, self._direction, self._image
        overlap = sum(team.map(lambda block: _dot(search[block.rows], image[block.rows]), self._matrix))
        factor = -overlap / self._curvature
        team.map(lambda block: _combine(factor, direction[block.rows], 1.0, search[block.rows]), self._matrix)
        self._curvature, slope = self._multiply()
        if self._curvature > 0:
            self._advance(slope / self._curvature)
        return self._curvature > 0

    def _multiply(self) -> tuple[float, float]:
        """Find the direction's image, and its products with that and with the residual."""

        def multiply(block: Block) -> tuple[float, float]:
            block.multiply(self._direction, self._image)
            own = self._direction[block.rows]
            return _dot(own, self._image[block.rows]), _dot(own, self.residual[block.rows])

        curvatures, slopes = zip(*self._team.map(multiply, self._matrix), strict=True)
        return sum(curvatures), sum(slopes)

    def _advance(self, length: float) -> None:
        def advance(block: Block) -> float:
            _combine(1.0, self.solution[block.rows], length, self._direction[block.rows])
            return _combine(1.0, self.residual[block.rows], -length, self._image[block.rows])

        self.left = sum(self._team.map(advance, self._matrix))


@kernel
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@kernel
def _combine(own: float, vector: Floats, factor: float, other: Floats) -> float:
    """Replace a vector by `own` times itself plus `factor` times the other. Returns the sum of its sizes."""
    total = 0.0
    for i in range(len(vector)):
        vector[i] = own * vector[i] + factor * other[i]
        total += abs(vector[i])
    return total
