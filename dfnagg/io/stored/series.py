"""A time series for ParaView: a `.pvd` file that lists one stage file for each time."""

import os
from collections.abc import Iterable
from contextlib import ExitStack

from dfnagg.io.files import PathLike, atomic_output
from dfnagg.io.stored.pieces import first_rank_output, writing_pieces
from dfnagg.io.stored.stage_file import write_stage_file
from dfnagg.io.vtk.xml_writer import write_collection
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.ranks import ALONE, Ranks


def step_path(series: PathLike, number: int, ranks: Ranks) -> str:
    """The file of one step of a series, beside its index."""
    extension = "pvtu" if ranks.count > 1 else "vtu"
    return f"{os.path.splitext(series)[0]}_{number:04d}.{extension}"


def write_series(series: Iterable[tuple[float, Mesh]], path: PathLike, ranks: Ranks = ALONE) -> None:
    """Write NAME.pvd, and NAME_0000.vtu onwards beside it; with several ranks, NAME_0000.pvtu onwards.

    No older file is replaced until all the new ones are complete.
    """
    steps = []
    with ExitStack() as outputs:
        index = outputs.enter_context(first_rank_output(path, ranks))
        for number, (time, mesh) in enumerate(series):
            file = step_path(path, number, ranks)
            if ranks.count > 1:
                outputs.enter_context(writing_pieces(mesh, file, ranks))
            else:
                stream = outputs.enter_context(atomic_output(file))
                with stream:  # closed at once, or a long series would hold too many files open
                    write_stage_file(mesh, stream)
            steps.append((time, os.path.basename(file)))
        write_collection(steps, index)
