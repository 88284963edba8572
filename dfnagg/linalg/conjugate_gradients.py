"""The steps of flexible conjugate gradients (Notay, 2000) for A x = b, on threads.

With the residual r = b - A x, the preconditioned residual z and the last direction d, one step is

    d <- z - (z . A d) / (d . A d) d
    x <- x + alpha d  and  r <- r - alpha A d,   where alpha = (d . r) / (d . A d).

Unlike the usual recurrence, this lowers the energy even if the preconditioner is not quite symmetric. Sums are taken
within each block and then in the order of the blocks, so they do not depend on the threads.
"""

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.linalg.gauss_seidel import RowBlock
from dfnagg.runtime.jit import kernel
from dfnagg.runtime.team import Team


class FlexibleConjugateGradients:
    """The state of the iteration, which starts from x = 0. The caller preconditions, and decides when to stop."""

    def __init__(self, matrix: list[RowBlock], right: Floats, team: Team) -> None:
        self._matrix = matrix
        self._team = team
        self.solution = np.zeros(len(right))
        self.residual = right.copy()
        #: The 1-norm of the residual, once x has been moved.
        self.residual_norm = np.inf
        self._direction = np.zeros(len(right))
        #: A d.
        self._image = np.zeros(len(right))
        #: d . A d. It starts as infinity, which makes the first direction z itself.
        self._curvature = np.inf

    def shift(self, change: Floats) -> None:
        """Add `change` to the solution, before the first step. The array is taken over as work space."""
        self._direction = change
        self._multiply_direction()
        self._advance(1.0)

    def step(self, preconditioned: Floats) -> bool:
        """Take one step, given z. Returns False, and leaves x as it is, if d . A d is not positive."""
        self._update_direction(preconditioned)
        self._curvature, slope = self._multiply_direction()
        if not self._curvature > 0:
            return False
        self._advance(slope / self._curvature)
        return True

    def _update_direction(self, preconditioned: Floats) -> None:
        """Make z conjugate to the last direction, and take that as the new one."""

        def overlap(block: RowBlock) -> float:
            return _dot(preconditioned[block.rows], self._image[block.rows])

        factor = -sum(self._team.map(overlap, self._matrix)) / self._curvature

        def update(block: RowBlock) -> None:
            _scale_and_add(factor, self._direction[block.rows], 1.0, preconditioned[block.rows])

        self._team.map(update, self._matrix)

    def _multiply_direction(self) -> tuple[float, float]:
        """Find A d. Returns d . A d and d . r."""

        def multiply(block: RowBlock) -> tuple[float, float]:
            block.multiply(self._direction, self._image)
            direction = self._direction[block.rows]
            return _dot(direction, self._image[block.rows]), _dot(direction, self.residual[block.rows])

        curvatures, slopes = zip(*self._team.map(multiply, self._matrix), strict=True)
        return sum(curvatures), sum(slopes)

    def _advance(self, alpha: float) -> None:
        """Move x by `alpha` d, and update the residual and its norm."""

        def advance(block: RowBlock) -> float:
            _scale_and_add(1.0, self.solution[block.rows], alpha, self._direction[block.rows])
            return _scale_and_add(1.0, self.residual[block.rows], -alpha, self._image[block.rows])

        self.residual_norm = sum(self._team.map(advance, self._matrix))


@kernel
def _dot(x: Floats, y: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@kernel
def _scale_and_add(a: float, x: Floats, b: float, y: Floats) -> float:
    """Replace x by a x + b y. Returns the 1-norm of the result."""
    norm = 0.0
    for i in range(len(x)):
        x[i] = a * x[i] + b * y[i]
        norm += abs(x[i])
    return norm
