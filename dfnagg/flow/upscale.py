"""The hydraulic conductivity of the porous medium that is equivalent to a box of fractures."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.errors import InputError
from dfnagg.flow.bounds.caveats import conduction_caveats
from dfnagg.flow.bounds.intervals import Interval
from dfnagg.flow.bounds.pairs import Pairing
from dfnagg.flow.bounds.reporting import proof_figures, warn_if_wide
from dfnagg.flow.bounds.sources import Aim
from dfnagg.flow.model.assembly import Model, assemble_model
from dfnagg.flow.model.data import Forcing
from dfnagg.flow.model.steady import State, Steady
from dfnagg.flow.problem import Boundary, Fracture, Problem
from dfnagg.flow.problem.places import BOX, on_place
from dfnagg.flow.results.flows import energies
from dfnagg.flow.results.report import Figures, size_figures
from dfnagg.flow.results.warnings import report_left_out
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.measures import FACES
from dfnagg.options import DEFAULT_ORDER, Extras, Method
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")


@dataclass(frozen=True, eq=False)
class Upscaled:
    #: The symmetric 3x3 tensor [m/s], its principal values from the largest down, and their directions as rows.
    conductivity: Floats
    principal_values: Floats
    principal_directions: Floats
    report: Mapping[str, Any]


def upscale(
    mesh: Mesh,
    problem: Problem | None = None,
    order: int = DEFAULT_ORDER,
    *,
    basis: str = Method.basis,
    stabilization: str = Method.stabilization,
    solver: str = Method.solver,
    bounds: bool = Extras.bounds,
    workers: Workers | None = None,
) -> Upscaled:
    """Hold the head at x, then y, then z on all six faces of the box; K_ij = a(h_i, h_j) / volume.

    That is the mean flux per unit gradient. Of the problem, only transmissivities and apertures count. With `bounds`,
    the report has an interval that holds each true value on the diagonal.
    """
    box, given = mesh.layout.box, problem or Problem()
    extent = box[1] - box[0]
    if extent.min() <= 10 * mesh.layout.tolerance:
        raise InputError(f"the box is flat along {'xyz'[extent.argmin()]}, so it has no volume: give `mesh` a --box")
    properties = Problem(
        given.transmissivity,
        given.aperture,
        boundaries=[Boundary(BOX, head=0.0)],
        fractures={number: Fracture(own.transmissivity, own.aperture) for number, own in given.fractures.items()},
        water=given.water,
        permeability=given.permeability,
    )
    if given.conditions or given.wells or given.time is not None or given.source is not None:
        log.info("upscale sets its own boundaries: of the problem it uses only transmissivities and apertures")
    model = assemble_model(
        mesh, properties, Method(order, basis, stabilization, solver), (workers or Workers()).threads
    )
    left_out, steady, forcing, states = report_left_out(model), Steady(model), Forcing(model), []
    for axis, centre in zip("xyz", box.mean(axis=0).tolist(), strict=True):
        linear = replace(properties.boundaries[0], head=f"{axis} - ({centre!r})")
        states.append(steady.solve(forcing.at(boundaries=[linear])))
    volume = float(extent.prod())
    tensor = np.array([[energies(model, a, b).sum() for b in states] for a in states]) / volume
    tensor = (tensor + tensor.T) / 2
    values, vectors = np.linalg.eigh(tensor)
    values, directions = values[::-1].clip(0), vectors.T[::-1]
    directions = directions * np.sign(directions[range(3), np.abs(directions).argmax(axis=1)])[:, None] + 0.0
    _warn_if_not_spanning(model)
    water = given.water
    report = {
        **size_figures(model),
        "solver": steady.system.solver.name,
        "factorizations": steady.system.factorizations,
        **left_out,
        "box": box.ravel().tolist(),
        "volume": volume,
        "conductivity": tensor.tolist(),
        **(_diagonal_bounds(model, states, tensor, volume) if bounds else {}),
        "principal_values": values.tolist(),
        "principal_directions": directions.tolist(),
        "principal_permeabilities": (values * water.viscosity / (water.density * water.gravity)).tolist(),
        "seconds": model.watch.seconds(),
    }
    return Upscaled(tensor, values, directions, report)


def _diagonal_bounds(model: Model, states: list[State], tensor: Floats, volume: float) -> Figures:
    """A linear head on the faces is met exactly, so the true energy is under the pair's head's by at most its gap."""
    with model.watch.phase("bounds"):
        pairing, intervals = Pairing(model, states[0].data.sources, Aim()), {}
        for axis, state, value in zip("xyz", states, tensor.diagonal().tolist(), strict=True):
            pair = pairing.pair(state, sourced=False)
            high, gap = float(pair.energies.sum()), float((pair.gaps + pair.rounding).sum())
            ends = min(max(high - gap, 0.0) / volume, value), max(high / volume, value)
            intervals[f"K_{axis * 2}"] = Interval(value, *ends, float(tensor.max()))
    warn_if_wide(intervals, "a higher --order or a finer mesh")
    ends_by_axis = [[interval.low, interval.high] for interval in intervals.values()]
    return {"conductivity_bounds": ends_by_axis, **proof_figures(conduction_caveats(pairing))}


def _warn_if_not_spanning(model: Model) -> None:
    """A head held on every face drives water through any fracture that touches the box, connected across it or not."""
    boundaries = model.boundaries
    ends = model.space.side_points(boundaries.sides.corners, np.array([0.0, 1.0]))
    reached = [model.clusters.label[boundaries.dofs[on_place(model.mesh, face, ends), 0]] for face in FACES]
    broken = [axis for i, axis in enumerate("xyz") if not len(np.intersect1d(reached[2 * i], reached[2 * i + 1]))]
    if broken:
        log.warning(
            f"no cluster joins the opposite faces of the box along {' or '.join(broken)}: "
            "any conductivity that way comes from fractures that only touch a face or cut a corner"
        )
