"""When results are known to be in metres and seconds.

Nothing in a problem is converted, so a transmissivity may be in any units. Only the constants of water fix them.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dfnagg.flow.problem import Problem, Water
    from dfnagg.flow.problem.carried import Properties


def water_in_si(water: "Water") -> bool:
    """Whether these are the constants of liquid water on Earth, in metres and seconds."""
    return 9.7 < water.gravity < 10.1 and 2e-7 < water.viscosity / water.density < 2e-6


def problem_in_si(problem: "Problem", properties: "Properties") -> bool:
    """Whether such constants make the transmissivity, from an aperture."""
    return problem.conduction(properties).kind == "aperture" and water_in_si(problem.water)
