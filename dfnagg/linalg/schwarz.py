"""Schwarz relaxation: exact solves on the *stiff* unknowns, which are coupled too tightly for a point smoother.

For A x = b and a set S of unknowns, the *subdomain*, relaxing is

    x_S <- x_S + A_SS^-1 (b - A x)_S

after which the residual is 0 on S. No entry of A joins two subdomains, so all can be relaxed at once. Over MPI
ranks that holds only if no connected group of stiff unknowns is cut, which `ranks_of_rows` sees to.
"""

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Bools, Floats, Ints, offsets_of
from dfnagg.linalg.blocks import blocks_of
from dfnagg.linalg.csr import Indices
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.linalg.solvers import direct_solver
from dfnagg.runtime.team import Team
from dfnagg.unionfind import lowest_connected

#: A group of stiff unknowns is too large for one rank if it has over this share of a rank's mean number of unknowns.
_GROUP_SHARE = 0.25
#: But one of up to this many is never too large.
_SMALL_GROUP = 50_000


class SchwarzSubdomain:
    """Some stiff unknowns that are coupled to no other stiff ones, with the factorization of their matrix.

    `place` has the position of each stiff unknown within its own subdomain, and -1 for unknowns that are not stiff.
    """

    def __init__(self, matrix: csr_matrix, unknowns: Ints, place: Indices) -> None:
        self._unknowns = unknowns
        self._rows = matrix[unknowns]
        self._solver = direct_solver()
        self._solver.factorize(csr_matrix(_stiff_columns(self._rows, place), (len(unknowns), len(unknowns))))

    def relax(self, right: Floats, solution: Floats) -> None:
        """Change `solution` on the subdomain so that its equations hold."""
        residual = right[self._unknowns] - self._rows @ solution
        solution[self._unknowns] += self._solver.solve(residual)


def find_subdomains(matrix: csr_matrix, is_stiff: Bools, team: Team) -> list[SchwarzSubdomain]:
    """The connected groups of stiff unknowns, put together into subdomains of about the size of a block."""
    unknowns = np.flatnonzero(is_stiff)
    if not len(unknowns):
        return []
    place = _places(unknowns, len(is_stiff))
    lowest = _lowest_of_groups(matrix, unknowns, place, team)

    def subdomain_of(block: slice) -> SchwarzSubdomain | None:
        """The groups whose lowest member is in the block."""
        members = unknowns[(lowest >= block.start) & (lowest < block.stop)]
        place[members] = np.arange(len(members))
        return SchwarzSubdomain(matrix, members, place) if len(members) else None

    subdomains = team.map(subdomain_of, blocks_of(len(unknowns)))
    return [subdomain for subdomain in subdomains if subdomain is not None]


def ranks_of_rows(matrix: csr_matrix, is_stiff: Bools, shared_entries: SharedEntries) -> Ints:
    """The MPI rank to relax each unknown on, so that no connected group of stiff unknowns is cut. Collective.

    That is the rank with the most of the group. All other unknowns stay with their owners, and so does a group too
    large for one rank. `matrix` is this rank's own term of the sum.
    """
    ranks = shared_entries.ranks
    size = len(is_stiff)
    owner = shared_entries.combine(np.full(size, ranks.number), np.minimum)
    if ranks.count == 1:
        return owner

    label = np.arange(size)
    unknowns = np.flatnonzero(is_stiff)
    if len(unknowns):
        with Team(1) as team:
            label[unknowns] = unknowns[_lowest_of_groups(matrix, unknowns, _places(unknowns, size), team)]
    shared_groups = shared_entries.join_groups(label)
    members = np.bincount(label, minlength=size)
    # The least of these bids is that of the rank with the most members, or of the lowest among several such.
    winner = shared_groups.combine(ranks.number - ranks.count * members, np.minimum) % ranks.count
    fits = shared_groups.combine(members) <= max(_SMALL_GROUP, _GROUP_SHARE * ranks.sum(size) / ranks.count)
    return np.where(fits[label], winner[label], owner)


def _places(unknowns: Ints, size: int) -> Indices:
    """The position in `unknowns` of each number under `size`, or -1."""
    place = np.full(size, -1, np.int32)
    place[unknowns] = np.arange(len(unknowns))
    return place


def _lowest_of_groups(matrix: csr_matrix, unknowns: Ints, place: Indices, team: Team) -> Ints:
    """The lowest `place` in the connected group of each of the stiff `unknowns`."""

    def neighbours_of(block: slice) -> tuple[Indices, Indices]:
        _, columns, starts = _stiff_columns(matrix[unknowns[block]], place)
        return np.diff(starts), columns

    counts, neighbours = zip(*team.map(neighbours_of, blocks_of(len(unknowns))), strict=True)
    offsets = offsets_of(np.concatenate(counts))
    return lowest_connected(len(unknowns), offsets, np.concatenate(neighbours, dtype=np.int64))


def _stiff_columns(rows: csr_matrix, place: Indices) -> tuple[Floats, Indices, Indices]:
    """The values, columns and row starts of some rows, with only the stiff columns, numbered by their `place`."""
    columns = place[rows.indices]
    kept = np.flatnonzero(columns >= 0)
    return rows.data[kept], columns[kept], np.searchsorted(kept, rows.indptr).astype(np.int32)
