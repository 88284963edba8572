"""All that following particles takes, made once, and then a batch of them from release to arrival."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, offsets_of
from dfnagg.errors import InputError
from dfnagg.options import DEFAULT_PARTICLES, Retention, Tracking
from dfnagg.transport.field import Apertures, Field, make_field, triangles_of
from dfnagg.transport.junctions import Branches, Gates, find_gates, join_tiles
from dfnagg.transport.lattice import find_tiles, make_lattice
from dfnagg.transport.paths import Paths
from dfnagg.transport.release import Ground, Patches, at_points, in_box, with_inflow
from dfnagg.transport.retention import delayed
from dfnagg.transport.stored import Flux
from dfnagg.transport.walk import CIRCLING, PARTICLE, STAGNANT, Particles, Rules, Watch, Work, walk

#: Each batch has random numbers of its own, so this size is part of what a seed means.
BATCH = 8192
#: A particle is given up after this many steps, and one more for each tile.
_MOST_STEPS = 1_000_000
#: A mesh is cut into about this many tiles, as far as its order needs them and has a use for them.
_TILES = 150_000


class Batch(NamedTuple):
    #: The particles' columns, where `exit` and `start` are positions in the tracer's `fates` and `origins`.
    rows: dict[str, NDArray[Any]]
    #: The time at which each particle first reaches each plane, or NaN.
    arrivals: Floats
    #: Rows of a fracture's position, the particles that were in it, and their entries.
    visits: Ints
    steps: int
    paths: Paths


class Tracer(NamedTuple):
    field: Field
    branches: Branches
    rules: Rules
    patches: Patches
    planes: Floats
    retention: Retention
    particles: int
    seed: int
    paths: int
    #: The names of the ways to end and to start, and the id of each fracture.
    fates: list[str]
    origins: list[str]
    ids: Ints
    #: The water that the particles stand for, if they enter with it.
    inflow: float | None

    def batch(self, first: int) -> Batch:
        """Follow the batch that starts with this particle, counted from 0."""
        numbers = np.arange(first, min(first + BATCH, self.particles))
        random = np.random.default_rng([self.seed, first])
        chances = random.random((len(numbers), 4))
        patch, places = self.patches.draw(numbers, chances[:, :3])
        triangle, (tiles, within) = self.patches.triangle[patch], find_tiles(self.field.pattern, places)
        start = np.zeros(len(numbers), PARTICLE)
        start["tile"], start["fate"] = triangle * len(self.field.pattern) + tiles, self.patches.fate[patch]
        (start["a"], start["b"], start["c"]), start["seed"] = within.T, chances[:, 3] * 2**53
        end, watch, visits = self._walk(start, np.empty(0, np.int64))
        # Paths are walked again, now that their lengths are known.
        kept = min(max(self.paths - first, 0), len(numbers))
        offsets = offsets_of(end["steps"][:kept] + 1)
        path = self._walk(start[:kept], offsets)[1].path if kept else watch.path

        so_far = [np.column_stack([end[name], watch.arrivals[..., i]]) for i, name in enumerate(("time", "beta"))]
        times = delayed(so_far[0], so_far[1], self.retention, random)
        time = np.where(np.isin(end["fate"], (STAGNANT, CIRCLING)), np.inf, times[:, 0])
        begun = np.einsum("pv,pvx->xp", places, self.field.points[self.field.vertices[triangle]])
        rows = {
            "particle": numbers + 1, "time": time, "advective_time": end["time"], "beta": end["beta"],
            "length": end["length"], "mass": self.surviving(time), "exit": end["fate"] % len(self.fates),
            "fracture": self.ids[self.field.fracture[end["tile"] // len(self.field.pattern)]],
            "x": end["x"], "y": end["y"], "z": end["z"],
            "start": self.patches.origin[patch] % len(self.origins),
            "start_x": begun[0], "start_y": begun[1], "start_z": begun[2],
        }  # fmt: skip
        visited = np.flatnonzero(visits[:, 0])
        visits = np.column_stack([visited, visits[visited, :2]])
        return Batch(rows, times[:, 1:], visits, int(end["steps"].sum()), Paths(path[:, :3], path[:, 3], offsets))

    def surviving(self, times: Floats) -> Floats:
        half_life = self.retention.half_life
        return np.ones(len(times)) if half_life is None else np.exp2(-times / half_life)

    def _walk(self, start: Particles, offsets: Ints) -> tuple[Particles, Watch, Ints]:
        particles, count = start.copy(), len(start)
        arrivals, path = np.full((count, len(self.planes), 2), np.nan), np.empty((offsets.max(initial=0), 4))
        watch = Watch(self.planes, arrivals, path, offsets)
        # Neighbours walk together, and so find much of their way in the processor's cache.
        order = np.argsort(start["tile"], kind="stable")
        particles["rank"][order] = np.arange(count)
        work = Work(np.zeros((len(self.ids), 4), np.int64), order, np.empty_like(order))
        walk(self.field, self.branches, self.rules, particles, watch, work)
        return particles, watch, work.visits


def make_tracer(flux: Flux, apertures: Apertures, planes: Floats, options: Tracking, jobs: int) -> Tracer:
    """`planes` has the rows of `Watch.planes`."""
    flux, release = flux.reversed() if options.backward else flux, options.release
    triangles = triangles_of(flux)
    lattice = make_lattice(_pieces(flux.outflows.shape[1], len(triangles.cell)))
    field = make_field(flux, triangles, lattice, apertures, jobs)
    branches = join_tiles(flux, triangles, field, lattice)
    gates = find_gates(branches, len(flux.names))

    words = ["sinks", "sources"] if options.backward else ["sources", "sinks"]
    feeding, draining, *lost = (_unused(word, flux.names) for word in (*words, "stagnant", "circling"))
    ground, inflow, count = Ground(flux, triangles, field, branches, gates), None, DEFAULT_PARTICLES
    if release.points is not None:
        patches = at_points(ground, np.asarray(release.points, np.float64))
        count = len(patches.triangle)
        if (options.particles or count) < count:
            raise InputError(f"--particles {options.particles} is too few to start one at each of {count} points")
    elif release.box is not None:
        patches = in_box(ground, np.asarray(release.box, np.float64))
    else:
        patches, inflow = with_inflow(ground, release, [*flux.names, feeding], options.backward)
    returns = gates.offsets, gates.branch, _chances_of_return(gates, flux.wells)
    rules = Rules(options.mixing == "streamline", _MOST_STEPS + len(field.tiles), *returns)
    return Tracer(
        field, branches, rules, patches, planes, options.retention,
        int(options.particles or count), int(options.seed), int(options.paths),
        [*flux.names, draining, *lost], [*flux.names, feeding, ""], flux.mesh.layout.fracture_ids, inflow,
    )  # fmt: skip


def _pieces(order: int, triangles: int) -> int:
    """Into how many pieces the sides of triangles are cut. Errors average out along a path through a large mesh."""
    return 1 if order == 1 else min(max(math.isqrt(_TILES // triangles), order // 2 + 1), 2 * order + 2)


def _unused(word: str, names: list[str]) -> str:
    return _unused(f"_{word}", names) if word in names else word


def _chances_of_return(gates: Gates, wells: int) -> Floats:
    """A well mixes what it takes in with what is injected, and gives that back to the fractures or to the pump."""
    chances = np.zeros(len(gates.flow))
    for well in range(len(gates.taken) - wells, len(gates.taken)):
        own = slice(gates.offsets[well], gates.offsets[well + 1])
        chances[own] = gates.flow[own].cumsum() / max(gates.flow[own].sum(), gates.taken[well])
    return chances
