"""When results are known to be in metres and seconds.

Nothing in a problem is converted, so a transmissivity may be in any units. Only the constants of water fix them.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dfnagg.flow.problem import Problem, Water
    from dfnagg.flow.problem.carried import Properties


def is_water_in_si(water: "Water") -> bool:
    """Whether these are the constants of liquid water on Earth, in metres and seconds."""
    kinematic_viscosity = water.viscosity / water.density
    return 9.7 < water.gravity < 10.1 and 2e-7 < kinematic_viscosity < 2e-6


def is_problem_in_si(problem: "Problem", properties: "Properties") -> bool:
    """Whether the transmissivity comes from an aperture, through constants of water that are in SI."""
    return problem.conduction(properties).kind == "aperture" and is_water_in_si(problem.water)
