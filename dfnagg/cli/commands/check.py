"""`dfnagg check`."""

from typing import Any

import click

from dfnagg.cli.commands.mesh import geometry_options
from dfnagg.cli.common import Report, reporting
from dfnagg.cli.network_options import network_options, reading_options
from dfnagg.errors import InputError


@click.command("check", short_help="Verify a network or a mesh, and name what is at fault.")
@click.argument("file", default="-")
@geometry_options
@network_options
@reporting
def command(
    file: str,
    box: tuple[float, ...] | None,
    clip: list[list[float]] | None,
    tolerance: float | None,
    jobs: int | None,
    **arguments: Any,
) -> Report:
    """Verify a network, a stage file or another tool's mesh. The exit status is 0 if it is sound, and 2 if it is not.

    A mesh must have simple, flat cells that cover each fracture with no gap or overlap, follow every trace, and after
    conform share their edges there. A network is meshed coarsely, and that mesh is verified. Cells are counted from 0.
    """
    import numpy as np

    from dfnagg.conforming.stage import conform
    from dfnagg.io.files import naming
    from dfnagg.io.meshes import read_any
    from dfnagg.mesh.validity import find_faults
    from dfnagg.meshing.stage import mesh_network
    from dfnagg.network.network import Network
    from dfnagg.runtime.timing import Stopwatch
    from dfnagg.runtime.workers import Workers

    watch = Stopwatch()
    subject = read_any(file, verify=False, **reading_options(arguments))
    with naming(file):
        if isinstance(subject, Network):
            cut = mesh_network(subject, triangles=8, box=box, clip=clip, tolerance=tolerance, workers=Workers(jobs))
            mesh = conform(cut)
            figures: dict[str, Any] = {"stage": "network"}
        elif box is not None or tolerance is not None:
            raise InputError("--box and --tolerance apply to networks, and this is a mesh")
        elif clip is not None:
            raise InputError("--clip applies to networks, and this is a mesh")
        else:
            mesh, figures = subject, {"stage": subject.stage, "cells": subject.cells, "vertices": len(subject.points)}
        if faults := find_faults(mesh):
            raise InputError("\n  ".join(map(str, faults)))
    counts = {"fractures": len(np.unique(mesh.fracture)), "traces": mesh.layout.traces}
    return watch.stamp({"valid": True, **figures, **counts})
