"""The hydraulic conductivity of the porous medium that is equivalent to a box of fractures.

Let h_i be the head under a unit gradient along axis i, and a(h, h') the integral of grad h . T grad h' over the
fractures. The equivalent conductivity is the one that dissipates the same energy:

    K_ij = a(h_i, h_j) / volume.

With *held* sides, h_i is the i-th coordinate on all faces of the domain, and K_ij is also the mean flux per unit
gradient. With *closed* sides only the two faces across axis i are held, as in a permeameter. Each axis then has a model
of its own, so only the diagonal is found.

The bounds are those of `flow.bounds`, with no need of a dual problem. A reconstructed head v has the linear heads on
the faces exactly, so a(v, v) = a(h, h) + a(v - h, v - h), and the last term is between 0 and the gap.
"""

import logging
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Floats, following
from dfnagg.errors import InputError
from dfnagg.flow.bounds.caveats import model_caveats
from dfnagg.flow.bounds.intervals import Interval
from dfnagg.flow.bounds.reconstruction import Reconstructor
from dfnagg.flow.bounds.reporting import proof_figures, warn_if_wide
from dfnagg.flow.bounds.source_limits import TargetAccuracy
from dfnagg.flow.model.data import Forcing
from dfnagg.flow.model.model import Model, assemble_model
from dfnagg.flow.model.state import State
from dfnagg.flow.model.steady import SteadySolver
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
    """The result of `upscale`. Closed sides give only the diagonal of the tensor, and all other numbers are NaN."""

    #: The symmetric 3x3 tensor [m/s].
    conductivity: Floats
    #: Its eigenvalues, from the largest down.
    principal_values: Floats
    #: Their directions, as rows.
    principal_directions: Floats
    report: Mapping[str, Any]


class _GradientTrial(NamedTuple):
    """What the solves on one model found, with a unit gradient along each of some axes."""

    axes: list[int]
    #: a(h_i, h_j), (axes, axes).
    energies: Floats
    #: A lower and an upper limit on the true a(h_i, h_i), (axes, 2). They are 0 if bounds were not asked for.
    energy_limits: Floats
    #: The reasons why those limits are not proven.
    caveats: list[str]
    #: The report's figures on the model and its solver.
    figures: Figures
    factorizations: int
    seconds: Mapping[str, float]


#: The boundaries for each axis. They differ from axis to axis in their heads alone.
_BoundariesByAxis = Mapping[int, Sequence[Boundary]]
_RunTrial = Callable[[_BoundariesByAxis], _GradientTrial]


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
    """The equivalent conductivity tensor of the domain of a conforming mesh.

    The head is held at x, then y, then z on all faces of the domain, and K_ij = a(h_i, h_j) / volume. That is the mean
    flux per unit gradient. With `sides="closed"` only the two faces across each axis are held, as in a permeameter. Of
    the problem, only what decides the transmissivities counts. With `bounds`, the report has an interval that holds
    each true value on the diagonal.
    """
    watch = Stopwatch()
    problem = problem or Problem()
    method = Method(order, basis, stabilization, solver)
    domain = _checked_domain(mesh, sides)
    is_closed = sides == "closed"
    if problem.conditions or problem.wells or problem.time is not None or problem.source is not None:
        log.info("upscale sets its own boundaries: of the problem it uses only transmissivities and apertures")

    run_trial = partial(_run_trial, mesh, _undriven(problem), method, bounds, (workers or Workers()).threads)
    run_trials = _trials_with_closed_sides if is_closed else _trials_with_held_sides
    trials = run_trials(_FractureEdges(mesh), domain, run_trial)
    tensor = _conductivity(trials, domain.volume, is_closed)

    report = _model_figures(mesh, method, trials)
    report["box"] = domain.box.ravel().tolist()
    report["volume"] = domain.volume
    report["sides"] = sides
    report["conductivity"] = np.where(np.isnan(tensor), None, tensor).tolist()  # type: ignore[call-overload]
    if bounds:
        report |= _bound_figures(tensor.diagonal(), trials, domain.volume)
    if is_closed:
        values = np.full(3, np.nan)
        directions = np.full((3, 3), np.nan)
    else:
        values, directions = _principal_axes(tensor)
        report["principal_values"] = values.tolist()
        report["principal_directions"] = directions.tolist()
        report["principal_permeabilities"] = (values / (12 * problem.water.cubic_factor)).tolist()
    report["seconds"] = {**_total_seconds(trials), **watch.seconds()}
    return Upscaled(tensor, values, directions, report)


def _checked_domain(mesh: Mesh, sides: str) -> Domain:
    """The domain that the mesh was clipped to, if it can be upscaled with such sides."""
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
    """The problem without all that drives or stores water."""
    fractures = {
        key: replace(own, source=None, exact=None, storativity=None, initial=None)
        for key, own in problem.fractures.items()
    }
    return replace(problem, source=None, exact=None, boundaries=(), wells=(), time=None, fractures=fractures)


class _FractureEdges:
    """The edges on the outlines of the fractures, and the cluster that each is in."""

    def __init__(self, mesh: Mesh) -> None:
        sides = mesh.outline if mesh.cells else np.empty(0, np.int64)
        end_points = mesh.connectivity[np.column_stack([sides, following(mesh.offsets)[sides]])]
        self._mesh = mesh
        self._ends = mesh.points[end_points]
        self._cluster = lowest_connected(len(mesh.points), mesh.offsets, mesh.connectivity)[end_points[:, 0]]

    def on(self, place: str | Plane) -> set[int]:
        """The edges that lie on a face or a plane."""
        if not len(self._ends):
            return set()
        return set(np.flatnonzero(on_place(self._mesh, place, self._ends)).tolist())

    def why_not_spanned(self, axis: int) -> str | None:
        """The reason why no cluster joins the two faces across an axis, or None if one does."""
        faces = _faces_across(axis)
        clusters = {face: self._cluster[list(self.on(face))] for face in faces}
        unreached = [face for face in faces if len(clusters[face]) == 0]
        if unreached:
            return f"no fracture reaches {' or '.join(unreached)}"
        low_face, high_face = faces
        if not np.isin(clusters[low_face], clusters[high_face]).any():
            return f"no cluster joins {low_face} to {high_face}"
        return None


def _faces_across(axis: int) -> tuple[str, str]:
    return FACES[2 * axis], FACES[2 * axis + 1]


def _trials_with_held_sides(edges: _FractureEdges, domain: Domain, run_trial: _RunTrial) -> list[_GradientTrial]:
    """One trial for all three axes, or none if no fracture reaches a face.

    A head held on every face drives water through any fracture that touches one, connected across or not.
    """
    places = _reached_faces(edges, domain)
    if not places:
        log.warning("no fracture reaches a face of the box, so its conductivity is 0")
        return []
    boundaries = {}
    for axis, centre in enumerate(domain.box.mean(axis=0).tolist()):
        head = f"{'xyz'[axis]} - ({centre!r})"
        boundaries[axis] = [Boundary(place, head) for place in places]
    trial = run_trial(boundaries)

    unspanned = ["xyz"[axis] for axis in domain.axes if edges.why_not_spanned(axis)]
    if unspanned:
        log.warning(
            f"no cluster joins the opposite faces of the box along {' or '.join(unspanned)}: "
            "any conductivity that way comes from fractures that only touch a face or cut a corner"
        )
    return [trial]


def _reached_faces(edges: _FractureEdges, domain: Domain) -> list[str | Plane]:
    """The places for the boundaries that hold all faces: the box and the oblique planes, as far as they are needed.

    Each boundary must have some edge to itself. Where two have the same edge, the later one takes it.
    """
    faces: list[str | Plane] = [Plane(tuple(row[:3]), row[3]) for row in domain.oblique.tolist()]
    faces.append(BOX)
    places: list[str | Plane] = []
    taken: set[int] = set()
    for face in faces:
        own_edges = edges.on(face) - taken
        if own_edges:
            places.insert(0, face)
            taken |= own_edges
    return places


def _trials_with_closed_sides(edges: _FractureEdges, domain: Domain, run_trial: _RunTrial) -> list[_GradientTrial]:
    """One trial for each axis that a cluster spans. Its energy over the volume is its flow over the cross-section."""
    trials = []
    for axis, length in enumerate((domain.box[1] - domain.box[0]).tolist()):
        cause = edges.why_not_spanned(axis)
        if cause:
            log.warning(f"{cause}, so K_{'xyz'[axis] * 2} is 0")
        else:
            low_face, high_face = _faces_across(axis)
            trials.append(run_trial({axis: [Boundary(low_face, 0.0), Boundary(high_face, length)]}))
    return trials


def _run_trial(
    mesh: Mesh, problem: Problem, method: Method, has_bounds: bool, jobs: int, boundaries: _BoundariesByAxis
) -> _GradientTrial:
    """Solve for the boundaries of each axis, with one model and one factorization."""
    axes = list(boundaries)
    model = assemble_model(mesh, replace(problem, boundaries=boundaries[axes[0]]), method, jobs)
    warn_of_coarse_cells(model)
    # Which clusters a permeameter leaves out depends on its axis, and is no news.
    left_out = report_left_out(model) if len(axes) == 3 else {}

    steady = SteadySolver(model)
    forcing = Forcing(model)
    states = [steady.solve(forcing.at(boundaries=boundaries[axis])) for axis in axes]
    products = np.array([[energies(model, state, other).sum() for other in states] for state in states])
    figures = {**size_figures(model), "solver": steady.system.solver.name, **left_out}
    factorizations = steady.system.factorizations
    steady.release()

    energy_limits = np.zeros((len(axes), 2))
    caveats: list[str] = []
    if has_bounds:
        with model.watch.phase("bounds"):
            energy_limits, caveats = _limit_energies(model, states)
    symmetric = (products + products.T) / 2
    return _GradientTrial(axes, symmetric, energy_limits, caveats, figures, factorizations, model.watch.seconds())


def _limit_energies(model: Model, states: Sequence[State]) -> tuple[Floats, list[str]]:
    """A lower and an upper limit on the true energy for each state, (states, 2), and any caveats."""
    reconstructor = Reconstructor(model, states[0].data.sources, TargetAccuracy())
    limits = []
    for state in states:
        reconstruction = reconstructor.reconstruct(state, source_factor=0.0)
        high = reconstruction.head_energies.sum()
        low = high - (reconstruction.gaps + reconstruction.rounding).sum()
        limits.append((low, high))
    return np.array(limits), model_caveats(reconstructor)


def _conductivity(trials: Sequence[_GradientTrial], volume: float, is_closed: bool) -> Floats:
    """The tensor. An axis without a trial conducts nothing."""
    tensor = np.full((3, 3), np.nan if is_closed else 0.0)
    np.fill_diagonal(tensor, 0.0)
    for trial in trials:
        tensor[np.ix_(trial.axes, trial.axes)] = trial.energies / volume
    return tensor


def _principal_axes(tensor: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues from the largest down, and their directions as rows, each with its largest component positive."""
    values, vectors = np.linalg.eigh(tensor)
    directions = vectors.T[::-1] if tensor.any() else np.eye(3)
    signs = np.sign(directions[range(3), np.abs(directions).argmax(axis=1)])
    return values[::-1].clip(0), directions * signs[:, None] + 0.0  # adding 0 turns -0.0 into 0.0


def _model_figures(mesh: Mesh, method: Method, trials: Sequence[_GradientTrial]) -> Figures:
    """The report's figures on the last model that was solved, or on the mesh alone if none was."""
    figures: Figures = {"cells": mesh.cells, "vertices": len(mesh.points), "order": method.order}
    figures |= {"transmissivity_from": "none", "dofs": 0, "solver": "none"}
    for trial in trials:
        figures |= trial.figures
    figures["factorizations"] = sum(trial.factorizations for trial in trials)
    return figures


def _bound_figures(diagonal: Floats, trials: Sequence[_GradientTrial], volume: float) -> Figures:
    """The report's interval for each value on the diagonal, stretched to hold that value, and any caveats."""
    limits = np.zeros((3, 2))
    for trial in trials:
        limits[trial.axes] = trial.energy_limits / volume
    typical = float(diagonal.max())
    intervals = {}
    for axis, value, (low, high) in zip("xyz", diagonal.tolist(), limits.tolist(), strict=True):
        intervals[f"K_{axis}{axis}"] = Interval(value, min(max(low, 0.0), value), max(high, value), typical)
    warn_if_wide(intervals, "a higher --order or a finer mesh")

    caveats = list(dict.fromkeys(reason for trial in trials for reason in trial.caveats))
    ends = [[interval.low, interval.high] for interval in intervals.values()]
    return {"conductivity_bounds": ends, **proof_figures(caveats)}


def _total_seconds(trials: Sequence[_GradientTrial]) -> Mapping[str, float]:
    """The time of each phase, summed over the trials."""
    seconds = Counter[str]()
    for trial in trials:
        seconds.update(trial.seconds)
    return seconds
