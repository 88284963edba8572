"""How transmissivity and aperture vary at random inside each fracture."""

import math
from dataclasses import dataclass

from dfnagg.errors import InputError, quoted, suggestion
from dfnagg.flow.problem.values import check_number, check_whole
from dfnagg.formulas.formula import FIELD, ONE, Formula, apply

#: The variable that says which field a fracture has.
KEY = Formula("key")
MAX_VARIANCE = 25.0
_POWERS = {"transmissivity": 1, "aperture": 3}


@dataclass(frozen=True)
class Variation:
    """A log-normal factor on each fracture's transmissivity and aperture, whose values become their geometric means.

    `variance` is that of the natural logarithm `of` "transmissivity" or "aperture", and the other follows the cubic
    law. At a distance r the covariance is variance exp(-pi r^2 / (4 L^2)), so the `correlation_length` L [m] is its
    integral. The field depends on the `seed`, the fracture's id and the point, and on nothing else.
    """

    of: str
    variance: float
    correlation_length: float
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.of, str) or self.of not in _POWERS:
            raise InputError(f"`of` cannot be {quoted(self.of)}; {suggestion(str(self.of), _POWERS)}")
        object.__setattr__(self, "variance", check_number(self.variance, "variance"))
        if not 0 <= self.variance <= MAX_VARIANCE:
            cause = f"must be from 0 to {MAX_VARIANCE:g}, not {self.variance:g}"
            raise InputError(f"variance is that of the natural logarithm, and {cause}")
        length = check_number(self.correlation_length, "correlation_length", positive=True)
        object.__setattr__(self, "correlation_length", length)
        object.__setattr__(self, "seed", check_whole(self.seed, "seed", 0, 2**63 - 1))

    def factor(self, kind: str) -> Formula:
        """What multiplies the "transmissivity" or the "aperture"."""
        if not self.variance:
            return ONE
        field = apply(FIELD, *(Formula(axis) / self.correlation_length for axis in "xyz"), KEY, 0, 0, 0)
        return apply("exp", field * (math.sqrt(self.variance) * _POWERS[self.of] / _POWERS[kind]))
