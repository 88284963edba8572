"""Particle tracking from a solved mesh.

A user states apertures and planes in the language of a flow problem, which the transport stage does not know. This
module turns them into numbers, and hands those to that stage.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dfnagg.errors import InputError, about
from dfnagg.flow.problem.places import Plane, check_place
from dfnagg.mesh.locate import reach_of
from dfnagg.mesh.mesh import Mesh
from dfnagg.options import Release, Retention, Tracking
from dfnagg.pipeline.apertures import GivenAperture, find_apertures
from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers
from dfnagg.transport.stage import RowWriter, Tracks, follow
from dfnagg.transport.stored import stored_flux
from dfnagg.transport.tracer import make_tracer


def track(
    mesh: Mesh,
    particles: int | None = None,
    *,
    seed: int = Tracking.seed,
    release: Release = Tracking.release,
    aperture: GivenAperture = None,
    mixing: str = Tracking.mixing,
    backward: bool = Tracking.backward,
    retention: Retention = Tracking.retention,
    planes: Sequence[str] = (),
    paths: int = Tracking.paths,
    workers: Workers | None = None,
) -> Tracks:
    """Follow particles through the steady flow of a solved mesh: by default 10,000, or one from each point.

    `aperture` sets the velocity only, and is by default the solve's. Arrivals are also noted at `planes` such as
    "x = 5", and the `paths` of so many particles are kept.

    >>> from dfnagg import Boundary, Problem, planar_mesh, solve
    >>> strip = planar_mesh([(0, 0, 0), (2, 0, 0), (2, 1, 0), (0, 1, 0)], [0, 4], [0, 1, 2, 3])
    >>> solved = solve(strip, Problem(boundaries=[Boundary("xmin", head=1), Boundary("xmax", head=0)])).mesh
    >>> track(solved, 3, aperture=0.1).particles["time"].round(6).tolist()
    [0.4, 0.4, 0.4]
    """
    options = Tracking(particles, seed, mixing, backward, paths, release, retention)
    return track_with(mesh, options, aperture, planes, workers or Workers())


def track_with(
    mesh: Mesh,
    options: Tracking,
    aperture: GivenAperture,
    planes: Sequence[str],
    workers: Workers,
    write: RowWriter | None = None,
) -> Tracks:
    """`track`, with its options as one record. The particles' rows go to `write` as they arrive, if it is given."""
    watch = Stopwatch()
    with watch.phase("prepare"):
        flux = stored_flux(mesh)
        row_of_plane = _parse_planes(mesh, [planes] if isinstance(planes, str) else planes)
        apertures, origin = find_apertures(mesh, flux, aperture)
        plane_rows = np.reshape(list(row_of_plane.values()), (-1, 5))
        tracer = make_tracer(flux, apertures, plane_rows, options, workers.threads)
    tracks = follow(tracer, list(row_of_plane), workers, write)
    return replace(tracks, report=watch.stamp({"aperture_from": origin, **tracks.report}))


def _parse_planes(mesh: Mesh, equations: Sequence[str]) -> dict[str, list[float]]:
    """Five numbers for each plane, by its name: a unit normal, an offset, and the distance that counts as on it."""
    rows = {}
    for equation in equations:
        with about("--plane"):
            plane = check_place(equation) if "=" in equation else None
            if not isinstance(plane, Plane):
                raise InputError(f"write it as an equation such as 'x=5' or 'x+y=1', not {equation[:60]!r}")
        length = math.hypot(*plane.normal)
        unit_normal = [component / length for component in plane.normal]
        rows[str(plane)] = [*unit_normal, plane.offset / length, reach_of(mesh)]
    return rows
