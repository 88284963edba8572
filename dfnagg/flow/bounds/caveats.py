"""What keeps bounds from being proven."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Ints
from dfnagg.flow.bounds.reconstruction import Pairing
from dfnagg.flow.bounds.remainders import Remainders


class Caveats(NamedTuple):
    #: One clause for each thing that is approximated.
    reasons: list[str]
    #: The boundaries and wells whose values have no limit, each with why.
    unbounded: dict[str, str]


def conduction_caveats(pairing: Pairing) -> list[str]:
    """Those that hold whatever drives the flow."""
    model, triangles = pairing.model, pairing.triangles
    flat = triangles.cell[~(triangles.areas > 0) & pairing.outlets.live[triangles.cell]]
    faults = (pairing.conduction.guessed, "the transmissivity cannot be enclosed"), (flat, "a cell is too thin")
    reasons = [f"{fault} {model.place_of(cells[0])}" for cells, fault in faults if len(cells)]
    for crossing in (model.crossings[number] for number in pairing.energies.rough):
        name, fracture = model.problem.wells[crossing.wall.well].name, model.mesh.fracture[crossing.cells[0]]
        reasons.append(f"the wall of well {name} meets a trace, an outline or another well on fracture {fracture}")
    return reasons


def find_caveats(pairing: Pairing, remainders: Remainders, meetings: Mapping[str, Ints], stranded: bool) -> Caveats:
    model, names, reasons = pairing.model, pairing.outlets.names, conduction_caveats(pairing)
    boundaries, unbounded = model.boundaries, {}
    if pairing.sources is not None and len(pairing.sources.guessed):
        reasons.append(f"the source cannot be enclosed {model.place_of(pairing.sources.guessed[0])}")
    faults = (remainders.guessed, "the formula of {} cannot be enclosed"), (remainders.jumps, "the head of {} may jump")
    for sides, fault in faults:
        if sides.any():
            name, cell = names[boundaries.owner[sides.argmax()]], boundaries.sides.cells[sides.argmax()]
            reasons.append(f"{fault.format(name)} {model.place_of(cell)}")
    if stranded:
        reasons.append("some inflow has no way out but through a single point")
    if meetings:
        reasons.append(
            f"the flow is shared by estimate where {', '.join(list(meetings)[:-1])} and {list(meetings)[-1]} meet"
        )
    clashes = boundaries.clashes(boundaries.values(0.0)[0])[0] if meetings else np.empty(0, np.int64)
    wells = {well.name for well in model.problem.wells}
    for name, dofs in meetings.items():
        if touched := [well for well in meetings if well in wells and np.isin(dofs, meetings[well]).any()]:
            unbounded[name] = f"well {touched[0]} touches a fixed head or another well"
        elif np.isin(dofs, clashes).any():
            unbounded[name] = f"unequal fixed heads meet on {name}, so the flow there has no limit"
    return Caveats(list(dict.fromkeys(model.ranks.sum(reasons))), dict(model.ranks.sum(list(unbounded.items()))))
