"""A symmetric matrix kept as the sum of small dense ones: its products, its condensation and its sparse form."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats, Ints, offsets_of
from dfnagg.errors import InputError
from dfnagg.runtime.jit import kernel

Indices = NDArray[np.int32]
#: Where each part's slots start; each slot's row or -1; where each row's uses start; each use's part and place.
Incidence = tuple[Ints, Indices, Ints, Indices]


@dataclass(frozen=True, eq=False)
class LocalMatrices:
    """Part `e` couples the unknowns `dofs[start[e]:start[e + 1]]`, of which it shares all but the last `inner[e]`.

    Its lower triangle, row by row, is `values[first[e]:first[e + 1]]`.
    """

    size: int
    start: Ints
    dofs: Ints
    inner: Ints
    first: Ints
    values: Floats

    def linked(self, size: int, pairs: Ints, weights: Floats) -> "LocalMatrices":
        """With a further part for each pair of unknowns: its weight times the square of their difference."""
        if not len(pairs):
            return self
        counts = np.arange(1, len(pairs) + 1)
        return LocalMatrices(
            size,
            np.append(self.start, self.start[-1] + 2 * counts),
            np.append(self.dofs, pairs),
            np.append(self.inner, 0 * counts),
            np.append(self.first, self.first[-1] + 3 * counts),
            np.append(self.values, np.outer(weights, [1, -1, 1])),
        )

    def scaled(self, factors: Floats) -> "LocalMatrices":
        """With each part multiplied by its factor. This commutes with `condensed`."""
        return replace(self, values=self.values * np.repeat(factors, np.diff(self.first)))

    def apply(self, unknowns: Floats, null: Floats | None = None, correction: Floats | None = None) -> Floats:
        """Each part's product with `unknowns + correction`, slot by slot.

        `null` is a vector that every part maps to zero, and is 1 at its first unknown. It is taken out of both input
        and output, so neither a large level nor a sliver's large entries can make a part gain or lose anything.
        """
        zeros, shares = np.zeros(self.size), np.empty(len(self.dofs))
        vectors = (unknowns, zeros if correction is None else correction, zeros if null is None else null)
        _apply(self.start, self.dofs, self.values, vectors, np.empty(np.diff(self.start).max()), shares)
        return shares

    def total(self, shares: Floats) -> Floats:
        """Add up the slots of each unknown."""
        return np.asarray(np.bincount(self.dofs, shares, self.size), np.float64)

    def per_part(self, shares: Floats) -> Floats:
        """Add up the slots of each part."""
        return np.add.reduceat(shares, self.start[:-1])

    def condensed(self) -> "LocalMatrices":
        """With inner unknowns eliminated. Their rows keep what `substitute` needs; the rest is the Schur complement."""
        if not self.inner.any():
            return self
        values = self.values.copy()
        _eliminate(self.start, self.inner, self.first, values)
        return replace(self, values=values)

    def substitute(self, vector: Floats, back: bool) -> None:
        """For condensed matrices, in place: fold a right-hand side onto the shared unknowns or, going `back` once those
        have been replaced by their solution, solve for the inner ones."""
        if self.inner.any():
            _substitute(self.start, self.dofs, self.inner, self.first, self.values, back, vector)

    def gather(self, unknowns: Ints) -> csr_matrix:
        """The rows and columns of these unknowns, given in ascending order, as a sparse matrix."""
        incidence, indptr = self._pattern(unknowns)
        if indptr[-1] >= 2**31:
            raise InputError(f"the matrix would have {indptr[-1]:,} non-zeros: use a coarser mesh or a lower order")
        indices, data, ends = (
            np.empty(indptr[-1], np.int32),
            np.zeros(indptr[-1]),
            np.empty((len(unknowns), 2), np.int32),
        )
        ends[:, 0], ends[:, 1] = indptr[:-1] - 1, -1
        _fill_columns(incidence, self.first, self.values, ends, indices, data)
        matrix = csr_matrix((data, indices, indptr.astype(np.int32)), shape=(len(unknowns), len(unknowns)))
        matrix.has_canonical_format = True
        return matrix

    def count_nonzeros(self) -> int:
        """The entries of the whole matrix that some part contributes to."""
        return int(self._pattern(np.arange(self.size))[1][-1])

    def _pattern(self, unknowns: Ints) -> tuple[Incidence, Ints]:
        index = np.full(self.size, -1, np.int32)
        index[unknowns] = np.arange(len(unknowns))
        row_start, uses = np.zeros(len(unknowns) + 2, np.int64), np.empty((len(self.dofs), 2), np.int32)
        incidence, counts = (self.start, index[self.dofs], row_start, uses), np.empty(len(unknowns), np.int64)
        _find_uses(*incidence)
        _count_columns(incidence, np.full(len(unknowns) + 1, -1, np.int32), counts)
        return incidence, offsets_of(counts)


@kernel
def _apply(
    start: Ints, dofs: Ints, values: Floats, vectors: tuple[Floats, Floats, Floats], work: Floats, shares: Floats
) -> None:
    unknowns, correction, null = vectors
    at = 0
    for part in range(len(start) - 1):
        own, out = dofs[start[part] : start[part + 1]], shares[start[part] : start[part + 1]]
        level, fine_level = unknowns[own[0]], correction[own[0]]
        for i in range(len(own)):
            dof, row = own[i], values[at : at + i + 1]
            work[i] = value = (unknowns[dof] - level * null[dof]) + (correction[dof] - fine_level * null[dof])
            total = row[i] * value
            for j in range(i):
                total += row[j] * work[j]
                out[j] += row[j] * value
            out[i] = total
            at += i + 1
        gained = 0.0
        for i in range(len(own)):
            gained += null[own[i]] * out[i]
        out[0] -= gained


@kernel
def _eliminate(start: Ints, inner: Ints, first: Ints, values: Floats) -> None:
    for part in range(len(inner)):
        count = start[part + 1] - start[part]
        for last in range(count - 1, count - 1 - inner[part], -1):
            pivots, at = values[first[part] + last * (last + 1) // 2 :], first[part]
            reciprocal = 1.0 / pivots[last]
            for i in range(last):
                ratio, row = pivots[i] * reciprocal, values[at : at + i + 1]
                for j in range(i + 1):
                    row[j] -= ratio * pivots[j]
                at += i + 1


@kernel
def _substitute(start: Ints, dofs: Ints, inner: Ints, first: Ints, values: Floats, back: bool, vector: Floats) -> None:
    for part in range(len(inner)):
        own = dofs[start[part] : start[part + 1]]
        for step in range(inner[part]):
            last = len(own) - inner[part] + step if back else len(own) - 1 - step
            pivots, value = values[first[part] + last * (last + 1) // 2 :], vector[own[last]]
            if back:
                for i in range(last):
                    value -= pivots[i] * vector[own[i]]
                vector[own[last]] = value / pivots[last]
            else:
                value /= pivots[last]
                for i in range(last):
                    vector[own[i]] -= pivots[i] * value


@kernel
def _find_uses(start: Ints, rows: Indices, row_start: Ints, uses: Indices) -> None:
    """List, for each row, the parts that have it and its place in them."""
    for slot in range(len(rows)):
        if rows[slot] >= 0:
            row_start[rows[slot] + 2] += 1
    for row in range(2, len(row_start)):
        row_start[row] += row_start[row - 1]
    for part in range(len(start) - 1):
        for slot in range(start[part], start[part + 1]):
            if rows[slot] >= 0:
                use = row_start[rows[slot] + 1]
                uses[use, 0], uses[use, 1] = part, slot - start[part]
                row_start[rows[slot] + 1] += 1


@kernel
def _count_columns(incidence: Incidence, latest: Indices, counts: Ints) -> None:
    start, rows, row_start, uses = incidence
    for row in range(len(counts)):
        count, latest[0] = 0, row  # the first mark is that of the column -1
        for use in range(row_start[row], row_start[row + 1]):
            for slot in range(start[uses[use, 0]], start[uses[use, 0] + 1]):
                mark = np.uint32(rows[np.uint64(slot)] + 1)
                count += 1 if latest[mark] != row else 0
                latest[mark] = row
        counts[row] = count


@kernel
def _fill_columns(
    incidence: Incidence, first: Ints, values: Floats, ends: Indices, indices: Indices, data: Floats
) -> None:
    """Append each row's entries to their columns, which therefore come out sorted.

    `ends` holds each column's last entry and that entry's row. Unsigned indices spare the test for negative ones.
    """
    start, rows, row_start, uses = incidence
    for row in range(len(ends)):
        for use in range(row_start[row], row_start[row + 1]):
            part, i = uses[use, 0], np.int64(uses[use, 1])
            at, slot = first[part] + i * (i + 1) // 2, start[part]
            for j in range(start[part + 1] - slot):
                if rows[np.uint64(slot + j)] >= 0:
                    column = np.uint32(rows[np.uint64(slot + j)])
                    entry = np.uint32(ends[column, 0] + (ends[column, 1] != row))
                    ends[column, 0], ends[column, 1], indices[entry] = entry, row, row
                    data[entry] += values[np.uint64(at)]
                at += 1 if j < i else j + 1
