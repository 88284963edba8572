"""A symmetric matrix that is kept unassembled, as the sum of small dense ones.

    A = sum over the parts e of R_e^T A_e R_e

A *part* is typically the matrix of one element, and R_e picks out its unknowns. Each unknown of each part is a *local
dof*, so an unknown has one local dof for each part that it belongs to. A vector "by local dof" holds the terms of a sum
such as A x part by part, before they are added up at the unknowns.

The last unknowns of a part may be *inner*: they belong to no other part. *Static condensation* eliminates them part by
part. With i for the inner unknowns and s for those that parts share, A x = b becomes

    (A_ss - A_si A_ii^-1 A_is) x_s = b_s - A_si A_ii^-1 b_i,      x_i = A_ii^-1 (b_i - A_is x_s).

The matrix on the left is the Schur complement. It is never stored by parts: `gather` finds its entries as it goes, from
the matrix and the pivot rows of the elimination.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats, Ints, offsets_of, sum_by
from dfnagg.linalg.sparse_pattern import Pivots, SparsePattern
from dfnagg.runtime.jit import kernel
from dfnagg.runtime.parking import park_again
from dfnagg.runtime.team import share_out

#: The packed lower triangle of the matrix of (x - y)^2.
_DIFFERENCE = (1, -1, 1)


@dataclass(frozen=True, eq=False)
class LocalMatrices:
    """A symmetric matrix as the sum of its parts."""

    #: The number of unknowns.
    size: int
    #: Part `e` has the local dofs from `start[e]` to `start[e + 1]`.
    start: Ints
    #: The unknown of each local dof.
    dofs: Ints
    #: The number of inner unknowns of each part.
    inner: Ints
    #: Part `e` has the values from `value_start[e]` to `value_start[e + 1]`.
    value_start: Ints
    #: The lower triangle of each part, packed row by row: its entry (i, j) is at i (i + 1) / 2 + j.
    values: Floats
    #: The threads to work on. No result depends on them.
    jobs: int = 1
    #: Given once the matrix is `condensed`.
    pivots: Pivots | None = None

    @classmethod
    def empty(cls, jobs: int = 1) -> "LocalMatrices":
        """The matrix with no unknowns, to which links may be added."""
        nothing, start = np.empty(0, np.int64), np.zeros(1, np.int64)
        return cls(0, start, nothing, nothing, start, np.empty(0), jobs)

    def linked(self, size: int, pairs: Ints, weights: Floats) -> "LocalMatrices":
        """The matrix on `size` unknowns, with a further part w (x_a - x_b)^2 for each pair (a, b) and its weight w."""
        if not len(pairs):
            return replace(self, size=size)
        links_so_far = np.arange(1, len(pairs) + 1)
        return LocalMatrices(
            size=size,
            start=np.append(self.start, self.start[-1] + 2 * links_so_far),
            dofs=np.append(self.dofs, pairs),
            inner=np.append(self.inner, np.zeros(len(pairs), np.int64)),
            value_start=np.append(self.value_start, self.value_start[-1] + len(_DIFFERENCE) * links_so_far),
            values=np.append(self.values, np.outer(weights, _DIFFERENCE)),
            jobs=self.jobs,
        )

    def tied(self, ties: Ints) -> "LocalMatrices":
        """The matrix with each unknown in `ties[0]` replaced by the one in `ties[1]`, to which it is to be equal."""
        if not ties.size:
            return self
        replacement = np.arange(self.size)
        replacement[ties[0]] = ties[1]
        return replace(self, dofs=replacement[self.dofs])

    def scaled(self, factors: Floats) -> "LocalMatrices":
        """The matrix with each part multiplied by its factor. This commutes with `condensed`."""
        pivots = self.pivots
        if pivots is not None:
            pivots = pivots._replace(rows=pivots.rows * np.repeat(factors, np.diff(pivots.start)))
        return replace(self, values=self.values * np.repeat(factors, np.diff(self.value_start)), pivots=pivots)

    def apply(self, unknowns: Floats, null: Floats | None = None, correction: Floats | None = None) -> Floats:
        """The product with `unknowns + correction`, by local dof. `total` adds it up.

        `null` is a vector that every part maps to zero, such as the dofs of a constant, and that is 1 at the first
        unknown of every part. It is taken out of each part's input, so a large common level costs no digits. Each
        part's output is made orthogonal to it, so rounding in a sliver's large entries cannot act as a source.
        """
        zeros = np.zeros(self.size)
        correction = zeros if correction is None else correction
        null = zeros if null is None else null
        vectors = (unknowns, correction, null)
        products = np.empty(len(self.dofs))

        def multiply(parts: slice) -> None:
            start = self.start[parts.start : parts.stop + 1]
            values = self.values[self.value_start[parts.start] :]
            work = np.empty(np.diff(start).max(initial=0))
            _apply(start, self.dofs, values, vectors, work, products)

        share_out(multiply, len(self.inner), self.jobs)
        park_again(self.values)
        return products

    def total(self, terms: Floats) -> Floats:
        """The sum at each unknown of a vector by local dof."""
        return sum_by(self.dofs, terms, self.size)

    def per_part(self, terms: Floats, weights: Floats | None = None, null: Floats | None = None) -> Floats:
        """The sum over each part of a vector by local dof, with each term times the weight of its unknown.

        A `null` vector is first taken out of each part's weights, as `apply` does.
        """
        if weights is None:
            return np.add.reduceat(terms, self.start[:-1])
        sums = np.empty(len(self.inner))
        vectors = weights, np.zeros(self.size) if null is None else null

        def add_up(parts: slice) -> None:
            _weighted_sums(self.start[parts.start :], self.dofs, terms, vectors, sums[parts])

        share_out(add_up, len(sums), self.jobs)
        return sums

    def condensed(self) -> "LocalMatrices":
        """The matrix with the pivot rows of its static condensation, for `gather` and `substitute`."""
        if not self.inner.any():
            return self
        start = offsets_of(self.inner * np.diff(self.start))
        pivots = Pivots(start, np.empty(start[-1]))

        def eliminate(parts: slice) -> None:
            triangles = self.value_start[parts.start :], self.values
            _eliminate(self.start[parts.start :], self.inner[parts], triangles, start[parts.start :], pivots.rows)

        share_out(eliminate, len(self.inner), self.jobs)
        return replace(self, pivots=pivots)

    def substitute(self, vector: Floats, back: bool) -> None:
        """Forward or back substitution with a `condensed` matrix, in place.

        Forward, it turns the right-hand side b into that of the Schur complement at the shared unknowns. Once the
        caller has replaced those entries by the solution x_s, going `back` fills in the inner solution x_i.
        """
        pivots = self.pivots
        if pivots is None:
            return

        def substitute_parts(parts: slice) -> None:
            start = self.start[parts.start :]
            _substitute(start, self.dofs, self.inner[parts], pivots.start[parts.start :], pivots.rows, back, vector)

        # Going forward, several parts add to one shared unknown, so only one thread may work.
        share_out(substitute_parts, len(self.inner), self.jobs if back else 1)

    def gather(self, unknowns: Ints) -> csr_matrix:
        """The assembled sparse matrix on these unknowns, in their order; if `condensed`, the Schur complement."""
        matrix = self._pattern(unknowns).matrix(self.value_start, self.values, self.pivots)
        park_again(self.values)
        return matrix

    def count_nonzeros(self) -> int:
        """The number of entries of the whole matrix to which some part contributes."""
        return int(self._pattern(np.arange(self.size)).row_lengths.sum(dtype=np.int64))

    def _pattern(self, unknowns: Ints) -> SparsePattern:
        return SparsePattern(self.start, self.dofs, self.size, unknowns, self.jobs)


@kernel
def _apply(
    start: Ints, dofs: Ints, values: Floats, vectors: tuple[Floats, Floats, Floats], work: Floats, products: Floats
) -> None:
    """`LocalMatrices.apply` for consecutive parts, the first of which is at the start of `values`."""
    unknowns, correction, null = vectors
    row_start = 0
    for part in range(len(start) - 1):
        own = dofs[start[part] : start[part + 1]]
        product = products[start[part] : start[part + 1]]
        level = unknowns[own[0]]
        correction_level = correction[own[0]]
        for i in range(len(own)):
            dof = own[i]
            value = (unknowns[dof] - level * null[dof]) + (correction[dof] - correction_level * null[dof])
            work[i] = value
            # Row i of the triangle serves as column i too.
            row = values[row_start : row_start + i + 1]
            total = row[i] * value
            for j in range(i):
                total += row[j] * work[j]
                product[j] += row[j] * value
            product[i] = total
            row_start += i + 1
        spurious = 0.0
        for i in range(len(own)):
            spurious += null[own[i]] * product[i]
        product[0] -= spurious


@kernel
def _weighted_sums(start: Ints, dofs: Ints, terms: Floats, vectors: tuple[Floats, Floats], sums: Floats) -> None:
    weights, null = vectors
    for part in range(len(sums)):
        level = weights[dofs[start[part]]]
        total = 0.0
        for local_dof in range(start[part], start[part + 1]):
            total += terms[local_dof] * (weights[dofs[local_dof]] - level * null[dofs[local_dof]])
        sums[part] = total


@kernel
def _eliminate(start: Ints, inner: Ints, triangles: tuple[Ints, Floats], row_start: Ints, rows: Floats) -> None:
    """Fill the `Pivots.rows` of some parts, by Gaussian elimination among their inner rows."""
    value_start, values = triangles
    for part in range(len(inner)):
        count = start[part + 1] - start[part]
        for step in range(inner[part]):
            i = count - 1 - step
            row = rows[row_start[part] + step * count :]
            given = values[value_start[part] + i * (i + 1) // 2 :]
            for j in range(count):
                row[j] = given[j] if j <= i else 0.0
            for earlier in range(step):
                pivot_row = rows[row_start[part] + earlier * count :]
                multiplier = pivot_row[i] * (1.0 / pivot_row[count - 1 - earlier])
                for j in range(i + 1):
                    row[j] -= multiplier * pivot_row[j]


@kernel
def _substitute(
    start: Ints, dofs: Ints, inner: Ints, row_start: Ints, rows: Floats, back: bool, vector: Floats
) -> None:
    """`LocalMatrices.substitute`. Forward, the pivots come in the order of `_eliminate`, and going back in reverse."""
    for part in range(len(inner)):
        own = dofs[start[part] : start[part + 1]]
        for step in range(inner[part]):
            pivot = len(own) - inner[part] + step if back else len(own) - 1 - step
            pivot_row = rows[row_start[part] + (len(own) - 1 - pivot) * len(own) :]
            value = vector[own[pivot]]
            if back:
                for i in range(pivot):
                    value -= pivot_row[i] * vector[own[i]]
                vector[own[pivot]] = value / pivot_row[pivot]
            elif value != 0:
                value /= pivot_row[pivot]
                for i in range(pivot):
                    vector[own[i]] -= pivot_row[i] * value
