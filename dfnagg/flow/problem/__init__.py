"""What the user states: properties, boundaries, wells and time, and the formulas and places that they are made of."""

from dfnagg.flow.problem.conditions import EXACT, Boundary, Well
from dfnagg.flow.problem.description import describe
from dfnagg.flow.problem.statement import Fracture, Problem, Time, Water
from dfnagg.flow.problem.variation import Variation

__all__ = ["EXACT", "Boundary", "Fracture", "Problem", "Time", "Variation", "Water", "Well", "describe"]
