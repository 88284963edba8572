"""A time series for ParaView: a `.pvd` file that lists one stage file for each time."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from xml.sax.saxutils import quoteattr

from dfnagg.io.files import PathLike, atomic_output
from dfnagg.io.stored.pieces import writing_pieces
from dfnagg.io.stored.stage_file import write_stage_file
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.ranks import ALONE, Ranks


def write_series(series: Iterable[tuple[float, Mesh]], path: PathLike, ranks: Ranks = ALONE) -> None:
    """Write NAME.pvd, and NAME_0000.vtu onwards beside it. None replaces an older file until all are complete."""
    stem, entries = os.path.splitext(path)[0], []
    with ExitStack() as outputs:
        index = outputs.enter_context(atomic_output(path if ranks.number == 0 else os.devnull))
        for number, (time, mesh) in enumerate(series):
            name = f"{stem}_{number:04d}.{'pvtu' if ranks.count > 1 else 'vtu'}"
            if ranks.count > 1:
                outputs.enter_context(writing_pieces(mesh, name, ranks))
            else:
                with outputs.enter_context(atomic_output(name)) as stream:
                    write_stage_file(mesh, stream)
            entries.append(f'    <DataSet timestep="{time!r}" part="0" file={quoteattr(os.path.basename(name))}/>')
        lines = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1">', "  <Collection>", *entries]
        index.write("\n".join([*lines, "  </Collection>", "</VTKFile>", ""]).encode(errors="surrogateescape"))
