"""What keeps bounds from being proven. docs/bounds.md lists the cases, and what is assumed in each."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Ints
from dfnagg.flow.bounds.oscillation import Oscillation
from dfnagg.flow.bounds.reconstruction import Reconstructor
from dfnagg.flow.bounds.transmissivity_limits import TransmissivityLimits
from dfnagg.flow.model.model import Model, place_of_cell
from dfnagg.geometry.triangles import Triangles
from dfnagg.mesh.mesh import Mesh


class Caveats(NamedTuple):
    """The reasons why some bounds are not proven."""

    #: One clause for each thing that is approximated.
    reasons: list[str]
    #: The names of the boundaries and wells whose values have no limit, each with the reason.
    unbounded: dict[str, str]


def find_caveats(
    reconstructor: Reconstructor, oscillation: Oscillation, meetings: Mapping[str, Ints], has_stranded_water: bool
) -> Caveats:
    """The caveats of all ranks. `meetings` is from `find_meetings`."""
    model = reconstructor.model
    reasons = model_caveats(reconstructor) + _data_caveats(reconstructor, oscillation)
    if has_stranded_water:
        reasons.append("some inflow has no way out but through a single point")
    unbounded = {}
    if meetings:
        *others, last = meetings
        reasons.append(f"the flow is shared by estimate where {', '.join(others)} and {last} meet")
        unbounded = _unbounded_flows(model, meetings)

    # The sum of the ranks' lists is all of them joined.
    all_reasons = model.ranks.sum(reasons)
    all_unbounded = model.ranks.sum(list(unbounded.items()))
    return Caveats(list(dict.fromkeys(all_reasons)), dict(all_unbounded))


def model_caveats(reconstructor: Reconstructor) -> list[str]:
    """This rank's caveats about the mesh and the transmissivity, which hold whatever drives the flow."""
    model, minor = reconstructor.model, reconstructor.minor
    reasons = _cell_caveats(
        model.mesh,
        reconstructor.triangles,
        reconstructor.transmissivity,
        model.clusters.is_active_cell,
        reconstructor.outlets.is_conducting,
    )
    if minor is not None:
        every_cell = np.ones(minor.cells.mesh.cells, bool)
        reasons += _cell_caveats(minor.cells.mesh, minor.cells.triangles, minor.transmissivity, every_cell, every_cell)

    # The flux can be continued to a well's true wall only where the mesh follows that wall.
    for crossing in model.crossings:
        if not crossing.tangent_triangles.is_complete:
            name = model.problem.wells[crossing.wall.well].name
            fracture = model.mesh.fracture[crossing.cells[0]]
            reasons.append(f"the wall of well {name} meets a trace, an outline or another well on fracture {fracture}")
    return reasons


def _cell_caveats(
    mesh: Mesh, triangles: Triangles, limits: TransmissivityLimits, is_active: Bools, is_conducting: Bools
) -> list[str]:
    """The caveats about the cells of a mesh and their transmissivity."""
    reasons = []
    guessed_cells = limits.guessed_cells[is_active[limits.guessed_cells]]
    if len(guessed_cells):
        reasons.append(f"the transmissivity cannot be enclosed {place_of_cell(mesh, guessed_cells[0])}")
    is_flat = ~(triangles.areas > 0) & is_conducting[triangles.cell]
    if is_flat.any():
        reasons.append(f"a cell is too thin {place_of_cell(mesh, triangles.cell[is_flat.argmax()])}")
    return reasons


def _data_caveats(reconstructor: Reconstructor, oscillation: Oscillation) -> list[str]:
    """This rank's caveats about the source and the boundaries' values. Each names the first place that it holds at."""
    model, sources = reconstructor.model, reconstructor.sources
    reasons = []
    if sources is not None and len(sources.guessed_cells):
        reasons.append(f"the source cannot be enclosed {model.place_of(sources.guessed_cells[0])}")

    side_faults = {
        "the formula of {name} cannot be enclosed {place}": oscillation.is_guessed,
        "the head of {name} may jump {place}": oscillation.has_jump,
    }
    for message, has_fault in side_faults.items():
        if has_fault.any():
            side = has_fault.argmax()
            name = reconstructor.outlets.names[model.boundaries.sides.boundary[side]]
            reasons.append(message.format(name=name, place=model.place_of(model.boundaries.sides.cells[side])))
    return reasons


def _unbounded_flows(model: Model, meetings: Mapping[str, Ints]) -> dict[str, str]:
    """The outlets that meet another of an unequal head, with no resistance between them; and a message for each."""
    given_heads = model.boundaries.values(0.0)[0]
    unequal_dofs = model.boundaries.head_jumps(given_heads)[0]
    well_names = {well.name for well in model.problem.wells}
    unbounded = {}
    for name, dofs in meetings.items():
        wells_there = [other for other in meetings if other in well_names and np.isin(dofs, meetings[other]).any()]
        if wells_there:
            unbounded[name] = f"well {wells_there[0]} touches a fixed head or another well"
        elif np.isin(dofs, unequal_dofs).any():
            unbounded[name] = f"unequal fixed heads meet on {name}, so the flow there has no limit"
    return unbounded
