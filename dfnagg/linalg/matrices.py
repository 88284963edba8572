"""A symmetric matrix kept as the sum of small dense ones: its products, its condensation and its sparse form."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.runtime.jit import kernel
from dfnagg.runtime.team import share_out

Indices = NDArray[np.int32]
#: Where each part's slots start; each slot's row or -1; where each row's uses start; each use's part and place.
Incidence = tuple[Ints, Indices, Ints, Indices]


def row_starts(counts: Indices) -> Indices:
    """Where the rows of a sparse matrix start, if 32 bits can say that."""
    if (total := counts.sum(dtype=np.int64)) >= 2**31:
        raise InputError(f"the matrix would have {total:,} non-zeros: use a coarser mesh or a lower order")
    starts = np.zeros(len(counts) + 1, np.int32)
    np.cumsum(counts, dtype=np.int32, out=starts[1:])
    return starts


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
    #: The threads to work on. No result depends on them.
    jobs: int = 1

    def linked(self, size: int, pairs: Ints, weights: Floats) -> "LocalMatrices":
        """With a further part for each pair of unknowns: its weight times the square of their difference."""
        if not len(pairs):
            return replace(self, size=size)
        counts = np.arange(1, len(pairs) + 1)
        return LocalMatrices(
            size,
            np.append(self.start, self.start[-1] + 2 * counts),
            np.append(self.dofs, pairs),
            np.append(self.inner, 0 * counts),
            np.append(self.first, self.first[-1] + 3 * counts),
            np.append(self.values, np.outer(weights, [1, -1, 1])),
            self.jobs,
        )

    def tied(self, ties: Ints) -> "LocalMatrices":
        """With each unknown in the first row of `ties` replaced by that in the second."""
        if not ties.size:
            return self
        becomes = np.arange(self.size)
        becomes[ties[0]] = ties[1]
        return replace(self, dofs=becomes[self.dofs])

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

        def multiply(span: slice) -> None:
            start, values = self.start[span.start : span.stop + 1], self.values[self.first[span.start] :]
            _apply(start, self.dofs, values, vectors, np.empty(np.diff(start).max()), shares)

        share_out(multiply, len(self.inner), self.jobs)
        return shares

    def total(self, shares: Floats) -> Floats:
        """Add up the slots of each unknown."""
        return np.asarray(np.bincount(self.dofs, shares, self.size), np.float64)

    def per_part(self, shares: Floats, weights: Floats | None = None) -> Floats:
        """Add up the slots of each part, each times the weight of its unknown."""
        if weights is None:
            return np.add.reduceat(shares, self.start[:-1])
        sums = np.empty(len(self.inner))
        share_out(
            lambda span: _weigh(self.start[span.start :], self.dofs, shares, weights, sums[span]), len(sums), self.jobs
        )
        return sums

    def condensed(self) -> "LocalMatrices":
        """With inner unknowns eliminated. Their rows keep what `substitute` needs; the rest is the Schur complement."""
        if not self.inner.any():
            return self
        values = np.empty_like(self.values)

        def eliminate(span: slice) -> None:
            own = slice(self.first[span.start], self.first[span.stop])
            values[own] = self.values[own]
            _eliminate(self.start[span.start :], self.inner[span], self.first[span.start :], values)

        share_out(eliminate, len(self.inner), self.jobs)
        return replace(self, values=values)

    def substitute(self, vector: Floats, back: bool) -> None:
        """For condensed matrices, in place: fold a right-hand side onto the shared unknowns or, going `back` once those
        have been replaced by their solution, solve for the inner ones."""

        def substitute(span: slice) -> None:
            start, first = self.start[span.start :], self.first[span.start :]
            _substitute(start, self.dofs, self.inner[span], first, self.values, back, vector)

        if self.inner.any():
            share_out(substitute, len(self.inner), self.jobs if back else 1)  # folding adds to shared unknowns

    def gather(self, unknowns: Ints) -> csr_matrix:
        """The rows and columns of these unknowns, in their order, as a sparse matrix."""
        incidence, counts, reached = self._pattern(unknowns)
        indptr = row_starts(counts)
        indices, data = np.empty(indptr[-1], np.int32), np.zeros(indptr[-1])

        def fill(span: slice) -> None:
            ends = np.empty((span.stop - span.start, 2), np.int32)
            ends[:, 0], ends[:, 1] = indptr[span] - 1, -1
            _fill_columns(incidence, self.first, self.values, reached[span.start], span.start, ends, (indices, data))

        share_out(fill, len(unknowns), self.jobs)
        matrix = csr_matrix((data, indices, indptr), shape=(len(unknowns), len(unknowns)))
        matrix.has_canonical_format = True
        return matrix

    def count_nonzeros(self) -> int:
        """The entries of the whole matrix that some part contributes to."""
        return int(self._pattern(np.arange(self.size))[1].sum(dtype=np.int64))

    def _pattern(self, unknowns: Ints) -> tuple[Incidence, Indices, dict[int, Indices]]:
        """Also the entries in each row; and by each thread's first row, marks on the columns that its rows reach."""
        size, index = len(unknowns), np.full(self.size, -1, np.int32)
        index[unknowns] = np.arange(size, dtype=np.int32)
        rows, row_start = np.empty(len(self.dofs), np.int32), np.zeros(size + 1, np.int64)
        share_out(lambda span: np.take(index, self.dofs[span], out=rows[span], mode="clip"), len(rows), self.jobs)
        share_out(lambda span: _count_uses(rows, span.start, row_start[span]), size, self.jobs)
        np.cumsum(row_start, out=row_start)
        incidence, counts = (self.start, rows, row_start, np.empty((row_start[-1], 2), np.int32)), index[:size]
        share_out(lambda span: _find_uses(incidence, span.start, span.stop), size, self.jobs)

        def count(span: slice) -> tuple[int, Indices]:
            latest = np.zeros(size + 1, np.int32)
            _count_columns(incidence, span.start, span.stop, latest, counts)
            return span.start, latest[1:]

        return incidence, counts, dict(share_out(count, size, self.jobs))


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
def _weigh(start: Ints, dofs: Ints, shares: Floats, weights: Floats, sums: Floats) -> None:
    for part in range(len(sums)):
        total = 0.0
        for slot in range(start[part], start[part + 1]):
            total += shares[slot] * weights[dofs[slot]]
        sums[part] = total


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
            elif value != 0:
                value /= pivots[last]
                for i in range(last):
                    vector[own[i]] -= pivots[i] * value


@kernel
def _count_uses(rows: Indices, first: int, counts: Ints) -> None:
    for slot in range(len(rows)):
        if 0 <= rows[slot] - first < len(counts):
            counts[rows[slot] - first] += 1


@kernel
def _find_uses(incidence: Incidence, first: int, last: int) -> None:
    """List, for some rows, the parts that have each and its place in them. `row_start` comes as where they end."""
    start, rows, row_start, uses = incidence
    for part in range(len(start) - 2, -1, -1):
        for slot in range(start[part + 1] - 1, start[part] - 1, -1):
            if first <= rows[slot] < last:
                row_start[rows[slot]] = use = row_start[rows[slot]] - 1
                uses[use, 0], uses[use, 1] = part, slot - start[part]


@kernel
def _count_columns(incidence: Incidence, first: int, last: int, latest: Indices, counts: Indices) -> None:
    start, rows, row_start, uses = incidence
    for row in range(first, last):
        count, latest[0] = 0, row + 1  # the first mark is that of the column -1
        for use in range(row_start[row], row_start[row + 1]):
            for slot in range(start[uses[use, 0]], start[uses[use, 0] + 1]):
                mark = np.uint32(rows[np.uint64(slot)] + 1)
                count += 1 if latest[mark] != row + 1 else 0
                latest[mark] = row + 1
        counts[row] = count


@kernel
def _fill_columns(
    incidence: Incidence,
    first: Ints,
    values: Floats,
    reached: Indices,
    lowest: int,
    ends: Indices,
    matrix: tuple[Indices, Floats],
) -> None:
    """Append the entries of each `reached` row to their columns, which therefore come out sorted.

    `ends` holds, for some columns from the `lowest`, the last entry and that entry's row. Unsigned indices spare the
    test for negative ones.
    """
    (start, rows, row_start, uses), (indices, data) = incidence, matrix
    for row in range(len(reached)):
        for use in range(row_start[row], row_start[row + 1] if reached[row] else 0):
            part, i = uses[use, 0], np.int64(uses[use, 1])
            at, slot = first[part] + i * (i + 1) // 2, start[part]
            for j in range(start[part + 1] - slot):
                column = np.uint32(rows[np.uint64(slot + j)] - lowest)
                if column < len(ends):
                    entry = np.uint32(ends[column, 0] + (ends[column, 1] != row))
                    ends[column, 0], ends[column, 1], indices[entry] = entry, row, row
                    data[entry] += values[np.uint64(at)]
                at += 1 if j < i else j + 1
