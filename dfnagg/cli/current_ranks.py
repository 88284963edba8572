"""The MPI ranks that run the current command. There is one, except in `solve --solver petsc` under a launcher."""

import os

import click

from dfnagg.runtime.ranks import ALONE, Ranks


def current_ranks() -> Ranks:
    """The ranks that `main` handed to click."""
    return click.get_current_context().obj or ALONE


def on_first_rank(path: str) -> str:
    """The path on the first rank, and the null device on the others.

    The other ranks must take part in computing what is written, so they write it too, and their copy is discarded.
    """
    return path if current_ranks().number == 0 else os.devnull
