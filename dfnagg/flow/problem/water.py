"""The constants of the cubic law."""

from dataclasses import dataclass

from dfnagg.flow.problem.values import check_field, check_number


@dataclass(frozen=True)
class Water:
    """The constants of the cubic law T = b^3 rho g / (12 mu): by default dfnWorks' values for water at 25 C, in SI."""

    density: float = 997.0
    gravity: float = 9.8
    viscosity: float = 8.9e-4

    def __post_init__(self) -> None:
        for name in ("density", "gravity", "viscosity"):
            check_field(self, name, check_number, positive=True)

    @property
    def cubic_factor(self) -> float:
        """The factor rho g / (12 mu), which turns the cube of an aperture into a transmissivity."""
        return self.density * self.gravity / (12 * self.viscosity)
