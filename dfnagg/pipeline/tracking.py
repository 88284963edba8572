"""`track`: the apertures and planes that a user states as for a solve, handed to the transport stage."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dfnagg.errors import InputError, about
from dfnagg.flow.problem.places import Plane, check_place
from dfnagg.mesh.locate import reach_of
from dfnagg.mesh.mesh import Mesh
from dfnagg.options import Release, Retention, Tracking
from dfnagg.pipeline.apertures import Aperture, find_apertures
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
    aperture: Aperture = None,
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
    aperture: Aperture,
    planes: Sequence[str],
    workers: Workers,
    write: RowWriter | None = None,
) -> Tracks:
    watch = Stopwatch()
    with watch.phase("prepare"):
        flux, named = stored_flux(mesh), _planes(mesh, [planes] if isinstance(planes, str) else planes)
        apertures, origin = find_apertures(mesh, flux, aperture)
        tracer = make_tracer(flux, apertures, np.reshape([*named.values()], (-1, 5)), options, workers.threads)
    tracks = follow(tracer, list(named), workers, write)
    return replace(tracks, report=watch.stamp({"aperture_from": origin, **tracks.report}))


def _planes(mesh: Mesh, texts: Sequence[str]) -> dict[str, list[float]]:
    rows = {}
    for text in texts:
        with about("--plane"):
            if "=" not in text or not isinstance(plane := check_place(text), Plane):
                raise InputError(f"write it as an equation such as 'x=5' or 'x+y=1', not {text[:60]!r}")
        size = math.hypot(*plane.normal)
        rows[str(plane)] = [*(part / size for part in plane.normal), plane.offset / size, reach_of(mesh)]
    return rows
