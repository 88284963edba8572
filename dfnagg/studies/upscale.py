"""The hydraulic conductivity of the porous medium that is equivalent to a box of fractures."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Floats, following
from dfnagg.errors import InputError
from dfnagg.flow.bounds.caveats import conduction_caveats
from dfnagg.flow.bounds.intervals import Interval
from dfnagg.flow.bounds.reconstruction import Pairing
from dfnagg.flow.bounds.reporting import proof_figures, warn_if_wide
from dfnagg.flow.bounds.sources import Aim
from dfnagg.flow.model.data import Forcing
from dfnagg.flow.model.model import assemble_model
from dfnagg.flow.model.steady import Steady
from dfnagg.flow.problem import Boundary, Problem
from dfnagg.flow.problem.places import BOX, Plane, on_place
from dfnagg.flow.results.flows import energies
from dfnagg.flow.results.report import Figures, size_figures
from dfnagg.flow.results.resolution import warn_of_coarse_cells
from dfnagg.flow.results.warnings import report_left_out
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.domain import Domain
from dfnagg.network.measures import FACES
from dfnagg.options import DEFAULT_ORDER, SIDES, Extras, Method
from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers
from dfnagg.unionfind import lowest_connected

log = logging.getLogger("dfnagg")


@dataclass(frozen=True, eq=False)
class Upscaled:
    #: The symmetric 3x3 tensor [m/s], its principal values from the largest down, and their directions as rows. Closed
    #: sides give only the diagonal, and all else is NaN.
    conductivity: Floats
    principal_values: Floats
    principal_directions: Floats
    report: Mapping[str, Any]


def upscale(
    mesh: Mesh,
    problem: Problem | None = None,
    order: int = DEFAULT_ORDER,
    *,
    sides: str = SIDES[0],
    basis: str = Method.basis,
    stabilization: str = Method.stabilization,
    solver: str = Method.solver,
    bounds: bool = Extras.bounds,
    workers: Workers | None = None,
) -> Upscaled:
    """Hold the head at x, then y, then z on all faces of the domain; K_ij = a(h_i, h_j) / volume.

    That is the mean flux per unit gradient. With `sides="closed"` only the two faces across each axis are held, as in
    a permeameter. Of the problem, only what decides the transmissivities counts. With `bounds`, the report has an
    interval that holds each true value on the diagonal.
    """
    watch, given, method = Stopwatch(), problem or Problem(), Method(order, basis, stabilization, solver)
    domain, closed = _domain(mesh, sides), sides == "closed"
    if given.conditions or given.wells or given.time is not None or given.source is not None:
        log.info("upscale sets its own boundaries: of the problem it uses only transmissivities and apertures")
    conduct = partial(_conduct, mesh, _undriven(given), method, bounds, (workers or Workers()).threads)
    trials = (_with_closed_sides if closed else _with_held_sides)(_Outline(mesh), domain, conduct)
    volume, tensor, ends = domain.volume, np.where(np.eye(3), 0.0, np.nan if closed else 0.0), np.zeros((3, 2))
    figures: Figures = {"cells": mesh.cells, "vertices": len(mesh.points), "order": method.order}
    figures |= {"transmissivity_from": "none", "dofs": 0, "solver": "none"}  # unless something is solved
    seconds = Counter[str]()
    for trial in trials:
        tensor[np.ix_(trial.axes, trial.axes)], ends[trial.axes] = trial.energies / volume, trial.ends / volume
        figures |= trial.figures
        seconds.update(trial.seconds)
    values, directions = (np.full(3, np.nan), np.full((3, 3), np.nan)) if closed else _principal(tensor)
    principal = {
        "principal_values": values.tolist(),
        "principal_directions": directions.tolist(),
        "principal_permeabilities": (values / (12 * given.water.cubic_factor)).tolist(),
    }
    report = {
        **figures,
        "factorizations": sum(trial.factorizations for trial in trials),
        "box": domain.box.ravel().tolist(),
        "volume": volume,
        "sides": sides,
        "conductivity": np.where(np.isnan(tensor), None, tensor).tolist(),  # type: ignore[call-overload]
        **(_bound_figures(tensor.diagonal(), ends, trials) if bounds else {}),
        **({} if closed else principal),
        "seconds": {**seconds, **watch.seconds()},
    }
    return Upscaled(tensor, values, directions, report)


def _domain(mesh: Mesh, sides: str) -> Domain:
    if sides not in SIDES:
        raise InputError(f"the sides must be {' or '.join(SIDES)}, not {sides!r}")
    mesh.check_joined()
    domain = Domain.recorded(mesh.layout.box, *mesh.history)
    extent = domain.box[1] - domain.box[0]
    if extent.min() <= 10 * mesh.layout.tolerance:
        raise InputError(f"the box is flat along {'xyz'[extent.argmin()]}, so it has no volume: give `mesh` a --box")
    if domain.is_flat(mesh.layout.tolerance):
        raise InputError("what --clip leaves of the box is flat, so it has no volume")
    if sides == "closed" and len(domain.oblique):
        raise InputError(
            "--sides closed needs a box, with one length and one cross-section along each axis, and --clip has cut "
            "this one obliquely: hold the sides, or find the flow between two of its faces with `dfnagg solve`"
        )
    return domain


def _undriven(problem: Problem) -> Problem:
    """Without all that drives or stores water."""
    fractures = {
        key: replace(own, source=None, exact=None, storativity=None, initial=None)
        for key, own in problem.fractures.items()
    }
    return replace(problem, source=None, exact=None, boundaries=(), wells=(), time=None, fractures=fractures)


class _Outline:
    """The edges of the fractures, and the cluster of each."""

    def __init__(self, mesh: Mesh) -> None:
        sides = mesh.outline if mesh.cells else mesh.connectivity
        points = mesh.connectivity[np.column_stack([sides, following(mesh.offsets)[sides]])]
        self._mesh, self._ends = mesh, mesh.points[points]
        self._cluster = lowest_connected(len(mesh.points), mesh.offsets, mesh.connectivity)[points[:, 0]]

    def on(self, where: str | Plane) -> set[int]:
        return set(np.flatnonzero(on_place(self._mesh, where, self._ends)).tolist()) if len(self._ends) else set()

    def why_not_spanned(self, axis: int) -> str | None:
        """None if a cluster joins the two faces across an axis."""
        reached = {face: self._cluster[list(self.on(face))] for face in FACES[2 * axis : 2 * axis + 2]}
        if bare := [face for face, clusters in reached.items() if len(clusters) == 0]:
            return f"no fracture reaches {' or '.join(bare)}"
        low, high = reached.values()
        return None if np.isin(low, high).any() else f"no cluster joins {' to '.join(reached)}"


class _Trial(NamedTuple):
    """What the solves on one model found, for a gradient along each of some axes."""

    axes: list[int]
    #: a(h_i, h_j), and for each axis two limits on the true a(h_i, h_i).
    energies: Floats
    ends: Floats
    caveats: list[str]
    figures: Figures
    factorizations: int
    seconds: Mapping[str, float]


#: For each axis, its boundaries. They differ from axis to axis in their heads alone.
_Heads = Mapping[int, Sequence[Boundary]]


def _with_held_sides(outline: _Outline, domain: Domain, conduct: Callable[[_Heads], _Trial]) -> list[_Trial]:
    """A head held on every face drives water through any fracture that touches one, connected across or not."""
    faces: list[str | Plane] = [*(Plane(tuple(row[:3]), row[3]) for row in domain.oblique.tolist()), BOX]
    places, taken = list[str | Plane](), set[int]()
    for place in faces:
        if edges := outline.on(place) - taken:  # a boundary must have some edge to itself, and the last one wins
            places, taken = [place, *places], taken | edges
    if not places:
        log.warning("no fracture reaches a face of the box, so its conductivity is 0")
        return []
    centre = domain.box.mean(axis=0).tolist()
    trial = conduct({i: [Boundary(place, f"{'xyz'[i]} - ({centre[i]!r})") for place in places] for i in range(3)})
    if broken := ["xyz"[axis] for axis in domain.axes if outline.why_not_spanned(axis)]:
        log.warning(
            f"no cluster joins the opposite faces of the box along {' or '.join(broken)}: "
            "any conductivity that way comes from fractures that only touch a face or cut a corner"
        )
    return [trial]


def _with_closed_sides(outline: _Outline, domain: Domain, conduct: Callable[[_Heads], _Trial]) -> list[_Trial]:
    """Under a unit gradient, the energy over the volume is the flow over the cross-section."""
    trials = []
    for axis, length in enumerate((domain.box[1] - domain.box[0]).tolist()):
        if cause := outline.why_not_spanned(axis):
            log.warning(f"{cause}, so K_{'xyz'[axis] * 2} is 0")
        else:
            trials.append(conduct({axis: [Boundary(FACES[2 * axis], 0.0), Boundary(FACES[2 * axis + 1], length)]}))
    return trials


def _conduct(mesh: Mesh, problem: Problem, method: Method, bounds: bool, jobs: int, heads: _Heads) -> _Trial:
    """A linear head on the faces is met exactly, so the true energy is under the pair's head's by at most its gap."""
    model = assemble_model(mesh, replace(problem, boundaries=heads[min(heads)]), method, jobs)
    # Which clusters a permeameter leaves out depends on its axis, and is no news.
    warn_of_coarse_cells(model)
    left_out, steady, forcing = report_left_out(model) if len(heads) == 3 else {}, Steady(model), Forcing(model)
    states = [steady.solve(forcing.at(boundaries=boundaries)) for boundaries in heads.values()]
    products = np.array([[energies(model, a, b).sum() for b in states] for a in states])
    figures = {**size_figures(model), "solver": steady.system.solver.name, **left_out}
    factorizations, ends, caveats = steady.system.factorizations, np.zeros((len(states), 2)), []
    steady.release()
    if bounds:
        with model.watch.phase("bounds"):
            pairing = Pairing(model, states[0].data.sources, Aim())
            for row, state in enumerate(states):
                pair = pairing.pair(state, sourced=False)
                ends[row] = pair.energies.sum() - np.array([(pair.gaps + pair.rounding).sum(), 0.0])
            caveats = conduction_caveats(pairing)
    return _Trial(
        list(heads), (products + products.T) / 2, ends, caveats, figures, factorizations, model.watch.seconds()
    )


def _principal(tensor: Floats) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(tensor)
    directions = vectors.T[::-1] if tensor.any() else np.eye(3)
    signs = np.sign(directions[range(3), np.abs(directions).argmax(axis=1)])
    return values[::-1].clip(0), directions * signs[:, None] + 0.0


def _bound_figures(values: Floats, ends: Floats, trials: Sequence[_Trial]) -> Figures:
    intervals = {
        f"K_{axis * 2}": Interval(value, min(max(low, 0.0), value), max(high, value), float(values.max()))
        for axis, value, (low, high) in zip("xyz", values.tolist(), ends.tolist(), strict=True)
    }
    warn_if_wide(intervals, "a higher --order or a finer mesh")
    caveats = list(dict.fromkeys(reason for trial in trials for reason in trial.caveats))
    return {"conductivity_bounds": [[each.low, each.high] for each in intervals.values()], **proof_figures(caveats)}
