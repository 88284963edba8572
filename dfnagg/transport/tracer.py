"""All that following particles takes, made once, and then a batch of them from release to arrival."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Floats, Ints, offsets_of
from dfnagg.errors import InputError
from dfnagg.options import DEFAULT_PARTICLES, Retention, Tracking
from dfnagg.transport.detours import Detours, draw_detours
from dfnagg.transport.field import Apertures, Field, make_field, triangles_of
from dfnagg.transport.junctions import Branches, Inlets, find_inlets, join_tiles
from dfnagg.transport.lattice import find_tiles, make_lattice
from dfnagg.transport.mesh_errors import SAMPLE, PathDoubts, find_doubts
from dfnagg.transport.paths import Paths
from dfnagg.transport.release import StartPlaces, TiledFlow, at_points, in_box, with_inflow
from dfnagg.transport.retention import delayed
from dfnagg.transport.stored import Flux
from dfnagg.transport.walk import (
    CIRCLING,
    ENTRIES,
    PARTICLE,
    STAGNANT,
    VISIT_COLUMNS,
    VISITORS,
    Observations,
    Particles,
    WalkRules,
    walk,
)

#: The particles in a batch. Each batch has random numbers of its own, so this size is part of what a seed means.
BATCH = 8192
#: A particle is given up after this many steps, and one more for each tile.
_MAX_STEPS = 1_000_000
#: A mesh is cut into about this many tiles, as far as its order needs them and has a use for them.
_TILES = 150_000


class TracedBatch(NamedTuple):
    """What became of one batch of particles."""

    #: The particles' columns, where `exit` and `start` are positions in the tracer's `fates` and `origins`.
    rows: dict[str, NDArray[Any]]
    #: The time at which each particle first reaches each plane, or NaN.
    plane_times: Floats
    #: The fractures that any particle was in, by their positions in the network.
    visited: Ints
    #: For each of those: the particles that were in it, and their entries.
    visits: Ints
    steps: int
    paths: Paths


class Tracer(NamedTuple):
    """A flow on tiles and a release in it, from which any batch can be followed by itself."""

    field: Field
    branches: Branches
    rules: WalkRules
    places: StartPlaces
    #: As in `Observations`.
    planes: Floats
    retention: Retention
    particles: int
    seed: int
    #: The number of particles whose paths are kept.
    paths: int
    #: The names of the ways to end: the outlets, and then SINK, STAGNANT and CIRCLING.
    fates: list[str]
    #: The names of the ways to start: the outlets, the sources, and "" for anywhere else.
    origins: list[str]
    fracture_ids: Ints
    #: The water that the particles stand for, if they enter with it.
    inflow: float | None
    #: Those of the particles in `sample`, if the solve stored its errors.
    doubts: PathDoubts | None = None
    #: Likewise, if the solve left minor fractures without a flux.
    detours: Detours | None = None

    def sample(self) -> TracedBatch:
        """Follow the first few particles, from which the mesh's error is estimated."""
        return self._replace(particles=min(self.particles, SAMPLE), paths=0).batch(0)

    def batch(self, first: int) -> TracedBatch:
        """Follow the batch that starts with this particle, counted from 0."""
        field = self.field
        per_triangle = len(field.pattern)
        numbers = np.arange(first, min(first + BATCH, self.particles))
        random = np.random.default_rng([self.seed, first])
        chances = random.random((len(numbers), 4))

        place, barycentric = self.places.draw(numbers, chances[:, :3])
        triangle = self.places.triangle[place]
        tiles, within = find_tiles(field.pattern, barycentric)
        start = np.zeros(len(numbers), PARTICLE)
        start["tile"] = triangle * per_triangle + tiles
        start["a"], start["b"], start["c"] = within.T
        start["fate"] = self.places.fate[place]
        start["seed"] = chances[:, 3] * 2**53
        end, seen = self._walk(start, path_offsets=np.empty(0, np.int64))

        # Column 0 is the end of the path, and the others are the planes.
        advective_times = np.column_stack([end["time"], seen.arrivals[..., 0]])
        betas = np.column_stack([end["beta"], seen.arrivals[..., 1]])
        times = delayed(advective_times, betas, self.retention, random)
        is_lost = np.isin(end["fate"], (STAGNANT, CIRCLING))
        time = np.where(is_lost, np.inf, times[:, 0])

        start_x, start_y, start_z = np.einsum("pv,pvx->xp", barycentric, field.points[field.vertices[triangle]])
        rows = {
            "particle": numbers + 1,
            "time": time,
            "advective_time": np.where(is_lost, np.inf, end["time"]),
            "beta": np.where(is_lost, np.inf, end["beta"]),
            "length": np.where(is_lost, np.nan, end["length"]),
            "mass": self.surviving(time),
            "exit": end["fate"] % len(self.fates),
            "fracture": self.fracture_ids[field.fracture[end["tile"] // per_triangle]],
            "x": end["x"],
            "y": end["y"],
            "z": end["z"],
            "start": self.places.origin[place] % len(self.origins),
            "start_x": start_x,
            "start_y": start_y,
            "start_z": start_z,
        }
        visited = np.flatnonzero(seen.visits[:, VISITORS])
        visits = seen.visits[visited][:, [VISITORS, ENTRIES]]
        kept = max(self.paths - first, 0)
        paths = self._paths(start[:kept], end["steps"][:kept])
        return TracedBatch(rows, times[:, 1:], visited, visits, int(end["steps"].sum()), paths)

    def surviving(self, times: Floats) -> Floats:
        """The share of its mass that a particle has left at each time."""
        half_life = self.retention.half_life
        return np.ones(len(times)) if half_life is None else np.exp2(-times / half_life)

    def _paths(self, start: Particles, steps: Ints) -> Paths:
        """The paths of these particles, by walking them again now that their lengths are known."""
        offsets = offsets_of(steps + 1)
        rows = self._walk(start, offsets)[1].path if len(start) else np.empty((0, 4))
        return Paths(rows[:, :3], rows[:, 3], offsets)

    def _walk(self, start: Particles, path_offsets: Ints) -> tuple[Particles, Observations]:
        """The particles at their ends, and what was seen on the way."""
        particles = start.copy()
        seen = Observations(
            planes=self.planes,
            arrivals=np.full((len(start), len(self.planes), 2), np.nan),
            path=np.empty((path_offsets.max(initial=0), 4)),
            path_offsets=path_offsets,
            visits=np.zeros((len(self.fracture_ids), VISIT_COLUMNS), np.int64),
        )
        # Neighbours walk together, and so find much of their way in the processor's cache.
        order = np.argsort(start["tile"], kind="stable")
        particles["turn"][order] = np.arange(len(start))
        walk(self.field, self.branches, self.rules, particles, seen, order, np.empty_like(order))
        return particles, seen


def make_tracer(flux: Flux, apertures: Apertures, planes: Floats, options: Tracking, jobs: int) -> Tracer:
    """Lay the flux on tiles, and place the release in it. `planes` is as in `Observations`."""
    sources, sinks = "sources", "sinks"
    if options.backward:
        flux = flux.reversed()
        sources, sinks = sinks, sources
    flow = _tiled(flux, apertures, jobs)
    fates = [*flux.names, *(_unlike(word, flux.names) for word in (sinks, "stagnant", "circling"))]
    origins = [*flux.names, _unlike(sources, flux.names)]

    release = options.release
    particles = options.particles or DEFAULT_PARTICLES
    inflow = None
    if release.points is not None:
        places = at_points(flow, np.asarray(release.points, np.float64))
        points = len(places.triangle)
        particles = options.particles or points
        if particles < points:
            raise InputError(f"--particles {particles} is too few to start one at each of {points} points")
    elif release.box is not None:
        places = in_box(flow, np.asarray(release.box, np.float64))
    else:
        places, inflow = with_inflow(flow, release, origins, options.backward)

    rules = WalkRules(
        by_streamline=options.mixing == "streamline",
        max_steps=_MAX_STEPS + len(flow.field.tiles),
        inlet_offsets=flow.inlets.offsets,
        inlet_branches=flow.inlets.branch,
        return_chances=_return_chances(flow.inlets, flux.gives_back),
    )
    tracer = Tracer(
        field=flow.field,
        branches=flow.branches,
        rules=rules,
        places=places,
        planes=planes,
        retention=options.retention,
        particles=int(particles),
        seed=int(options.seed),
        paths=int(options.paths),
        fates=fates,
        origins=[*origins, ""],
        fracture_ids=flux.mesh.layout.fracture_ids,
        inflow=inflow,
    )
    plain = tracer._replace(planes=planes[:0], retention=Retention())
    if flux.is_minor.any():
        tracer = tracer._replace(detours=draw_detours(flow, places, plain.sample().rows))
    return tracer._replace(doubts=find_doubts(flow, lambda: plain.sample().rows["advective_time"]))


def _tiled(flux: Flux, apertures: Apertures, jobs: int) -> TiledFlow:
    triangles = triangles_of(flux)
    lattice = make_lattice(_pieces(flux.outflows.shape[1], len(triangles.cell)))
    field = make_field(flux, triangles, lattice, apertures, jobs)
    branches = join_tiles(flux, triangles, field, lattice)
    return TiledFlow(flux, triangles, field, branches, find_inlets(branches, len(flux.names)))


def _pieces(order: int, triangles: int) -> int:
    """Into how many pieces the sides of triangles are cut. Errors average out along a path through a large mesh."""
    if order == 1:
        return 1  # the stream function is linear already
    affordable = math.isqrt(_TILES // triangles)
    return min(max(affordable, order // 2 + 1), 2 * order + 2)


def _unlike(word: str, names: list[str]) -> str:
    """The word, with as many underscores before it as keep it apart from the user's names."""
    while word in names:
        word = f"_{word}"
    return word


def _return_chances(inlets: Inlets, gives_back: Bools) -> Floats:
    """`WalkRules.return_chances`, which are 0 but on the outlets that give water back.

    A well mixes what it takes in with what is injected, and gives that back to the fractures or to the pump.
    """
    chances = np.zeros(len(inlets.flow))
    for outlet in np.flatnonzero(gives_back):
        own = slice(inlets.offsets[outlet], inlets.offsets[outlet + 1])
        chances[own] = inlets.flow[own].cumsum() / max(inlets.flow[own].sum(), inlets.taken[outlet])
    return chances
