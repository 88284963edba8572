"""How transmissivity and aperture vary at random inside each fracture.

With g the random field of `formulas.random_field`, the property that is said to vary is multiplied by

    exp(sqrt(variance) g(x / correlation_length)).

By the cubic law, the transmissivity's factor is the cube of the aperture's.
"""

import math
from dataclasses import dataclass

from dfnagg.errors import InputError, quoted, suggestion
from dfnagg.flow.problem.values import check_number, check_whole, set_field
from dfnagg.formulas.formula import FIELD, ONE, Formula, apply

#: The variable that says which random field a fracture has.
FIELD_KEY = Formula("key")
MAX_VARIANCE = 25.0
_MAX_SEED = 2**63 - 1
#: The transmissivity goes with this power of each property.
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
        set_field(self, "variance", check_number(self.variance, "variance"))
        if not 0 <= self.variance <= MAX_VARIANCE:
            cause = f"must be from 0 to {MAX_VARIANCE:g}, not {self.variance:g}"
            raise InputError(f"variance is that of the natural logarithm, and {cause}")
        length = check_number(self.correlation_length, "correlation_length", positive=True)
        set_field(self, "correlation_length", length)
        set_field(self, "seed", check_whole(self.seed, "seed", 0, _MAX_SEED))

    def factor(self, kind: str) -> Formula:
        """The formula that multiplies the "transmissivity" or the "aperture"."""
        if not self.variance:
            return ONE
        x, y, z = (Formula(axis) / self.correlation_length for axis in "xyz")
        no_derivative = (0, 0, 0)
        field = apply(FIELD, x, y, z, FIELD_KEY, *no_derivative)
        standard_deviation = math.sqrt(self.variance) * _POWERS[self.of] / _POWERS[kind]
        return apply("exp", field * standard_deviation)
