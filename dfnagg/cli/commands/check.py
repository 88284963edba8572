"""`dfnagg check`: verifies a network or a mesh."""

from typing import Any

import click

from dfnagg.cli.file_parameters import (
    InputFile,
)
from dfnagg.cli.network_options import geometry_options, network_options
from dfnagg.cli.option_tools import pop_fields
from dfnagg.cli.report_options import Report, reporting
from dfnagg.cli.subcommand import Subcommand
from dfnagg.errors import InputError
from dfnagg.options import Reading

#: A network is verified on a mesh with about this many triangles on each fracture.
_TRIANGLES = 8


@click.command("check", cls=Subcommand, short_help="Verify a network or a mesh, and name what is at fault.")
@click.argument("file", type=InputFile(), default="-")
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
    subject = read_any(file, verify=False, **pop_fields(Reading, arguments))
    with naming(file):
        figures: dict[str, Any]
        if isinstance(subject, Network):
            workers = Workers(jobs)
            cut = mesh_network(subject, triangles=_TRIANGLES, box=box, clip=clip, tolerance=tolerance, workers=workers)
            mesh = conform(cut)
            figures = {"stage": "network"}
        elif box is not None or tolerance is not None:
            raise InputError("--box and --tolerance apply to networks, and this is a mesh")
        elif clip is not None:
            raise InputError("--clip applies to networks, and this is a mesh")
        else:
            mesh = subject
            figures = {"stage": mesh.stage, "cells": mesh.cells, "vertices": len(mesh.points)}
        faults = find_faults(mesh)
        if faults:
            raise InputError("\n  ".join(map(str, faults)))
    counts = {"fractures": len(np.unique(mesh.fracture)), "traces": mesh.layout.traces}
    return watch.stamp({"valid": True, **figures, **counts})
