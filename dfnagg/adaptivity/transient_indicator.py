"""Each cell's part in the error of a transient value.

The *roughness* of a head v in a cell is what polynomials of one degree less than the order k miss of it:

    rough(v) = |T| |dofs of (v - P v)|^2,      with P the L2 projection onto degree k - 1.

That is about the energy of the error at the order k - 1. The error of a value at the time t after a sudden change is
the product of two such errors, as in the dual-weighted residual method (Becker and Rannacher, 2001). So

    indicator = sqrt((rough(h) + rough(t dh/dt)) rough(z)),

where z is the head of the value's dual problem (`flow.results.quantities`) after a time like t. For the head as a
whole, the indicator is (rough(h) + rough(t dh/dt)) (1 + S area / (|T| t)), so that tight fractures count by what they
store.
"""

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.transient import TakenStep, TransientSolver
from dfnagg.flow.results.quantities import Quantity
from dfnagg.geometry.tensors import geometric_mean, pack
from dfnagg.vem.assembly import assemble
from dfnagg.vem.element import Elements
from dfnagg.vem.polynomials import dimension

#: The roughness is kept for a row if the time since the last sudden change has grown by this factor.
_SAMPLE_SPACING = 1.3
#: Every other sample is dropped when there are more than this many.
_MAX_SAMPLES = 128
#: The dual problem runs for this share of that time. A single implicit step spreads further than the true head.
_DUAL_DURATION = 0.5


class CellRoughness:
    """Watches the steps of a solver, and keeps the roughness of the head at some of the rows."""

    def __init__(self, solver: TransientSolver) -> None:
        self._solver = solver
        self._matrix = assemble(solver.model.space, lambda block: _roughness_form(solver.model, block), "estimating")
        self._last_sudden_change = 0.0
        self._sampled_age = 0.0
        #: Some of the reported times, each with the roughness then.
        self._samples: list[tuple[float, Floats]] = []

    def observe(self, taken: TakenStep) -> None:
        """Take in the next step."""
        step, state, rate = taken
        if step.is_sudden:
            self._last_sudden_change = step.start
            self._sampled_age = 0.0
        age = step.end - self._last_sudden_change
        if step.is_reported and age > _SAMPLE_SPACING * self._sampled_age:
            self._sampled_age = age
            if len(self._samples) == _MAX_SAMPLES:
                del self._samples[1::2]
            self._samples.append((step.end, self._of(state.head) + self._of(age * rate)))

    def indicator(self, quantity: Quantity | None, time: float, age: float) -> Floats:
        """Each cell's share of the error of a quantity, or of the whole head, at this `age` of a sudden change."""
        model = self._solver.model
        _, indicator = next((sample for sample in reversed(self._samples) if sample[0] <= time), self._samples[0])
        if quantity is not None and quantity.has_dual(model):
            dual = self._solver.response(quantity.dual_data(model), _DUAL_DURATION * age)
            indicator = np.sqrt(indicator * self._of(dual))
        else:
            mass = self._solver.mass
            capacities = mass.per_part(mass.apply(model.constant), model.constant)[: model.mesh.cells]
            indicator = indicator * (1 + capacities / (age * geometric_mean(pack(model.tensors))))
        return np.asarray(indicator / (indicator.sum() or 1.0))

    def _of(self, head: Floats) -> Floats:
        space = self._solver.model.space
        head = head[: space.size]
        return np.abs(self._matrix.per_part(self._matrix.apply(head, space.constant), head))


def _roughness_form(model: Model, block: Elements) -> Floats:
    """The matrix of the roughness on each cell of a block."""
    lower = dimension(block.order - 1)
    polynomial_dofs = block.monomial_dofs @ block.inverse.swapaxes(1, 2)
    missed = np.eye(polynomial_dofs.shape[1]) - polynomial_dofs[..., :lower] @ block.l2[:, :lower]
    transmissivity = geometric_mean(pack(model.tensors[block.cells]))
    return np.asarray(transmissivity[:, None, None] * (missed.swapaxes(1, 2) @ missed))
