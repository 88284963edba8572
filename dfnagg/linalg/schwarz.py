"""Exact solves on the unknowns that are tied together too tightly for a point smoother."""

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Bools, Floats, Ints, offsets_of
from dfnagg.linalg.blocks import blocks_of
from dfnagg.linalg.matrices import Indices
from dfnagg.linalg.solvers import direct_solver
from dfnagg.runtime.team import Team
from dfnagg.unionfind import lowest_connected


class Patch:
    """Stiff unknowns that no other stiff one touches, so that patches can be solved at once.

    `place` has the number of each stiff unknown within its patch, and -1 for the others.
    """

    def __init__(self, matrix: csr_matrix, unknowns: Ints, place: Indices) -> None:
        self._unknowns, self._rows, self._exact = unknowns, matrix[unknowns], direct_solver()
        self._exact.factorize(csr_matrix(_stiff_columns(self._rows, place), (len(unknowns), len(unknowns))))

    def relax(self, right: Floats, solution: Floats) -> None:
        solution[self._unknowns] += self._exact.solve(right[self._unknowns] - self._rows @ solution)


def find_patches(matrix: csr_matrix, stiff: Bools, team: Team) -> list[Patch]:
    """Connected groups of stiff unknowns, put together into patches of about the size of a block."""
    unknowns, place = np.flatnonzero(stiff), np.full(len(stiff), -1, np.int32)
    if not len(unknowns):
        return []
    blocks, place[unknowns] = blocks_of(len(unknowns)), np.arange(len(unknowns))
    columns, starts = zip(
        *team.map(lambda rows: _stiff_columns(matrix[unknowns[rows]], place)[1:], blocks), strict=True
    )
    offsets = offsets_of(np.concatenate([np.diff(own) for own in starts]))
    lowest = lowest_connected(len(unknowns), offsets, np.concatenate(columns, dtype=np.int64))

    def patch(rows: slice) -> Patch | None:
        members = unknowns[(lowest >= rows.start) & (lowest < rows.stop)]
        place[members] = np.arange(len(members))
        return Patch(matrix, members, place) if len(members) else None

    return [each for each in team.map(patch, blocks) if each is not None]


def _stiff_columns(rows: csr_matrix, place: Indices) -> tuple[Floats, Indices, Indices]:
    """The arrays of a sparse matrix."""
    columns = place[rows.indices]
    kept = np.flatnonzero(columns >= 0)
    return rows.data[kept], columns[kept], np.searchsorted(kept, rows.indptr).astype(np.int32)
