"""Quantiles and breakthrough curves of any number of values, in memory that does not grow with them."""

import math

import numpy as np

from dfnagg.arrays import Floats

#: The bins to each doubling of the value, and the value that smaller ones are counted with.
_BINS, _LEAST = 1024, 2.0**-100
#: A curve has at most so many rows, and joins those that have fewer values than so many.
_MOST_ROWS, _FEW = 200, 16


class Histogram:
    """For each bin on a logarithmic scale: the count of the values, their sum, and the mass that they carry."""

    def __init__(self) -> None:
        self._first, self._sums = 0, np.zeros((3, 0))

    def add(self, values: Floats, masses: Floats | float = 1.0) -> None:
        """The values must be finite."""
        if not len(values):
            return
        bins = np.floor(np.log2(values.clip(_LEAST)) * _BINS).astype(np.int64)
        self._first = self._first if self._sums.size else int(bins[0])
        below, above = self._first - int(bins.min()), int(bins.max()) + 1 - self._first - self._sums.shape[1]
        if below > 0 or above > 0:
            self._sums = np.pad(self._sums, [(0, 0), (max(below, 0), max(above, 0))])
            self._first -= max(below, 0)
        for row, amounts in zip(self._sums, (1.0, values, masses), strict=True):
            np.add.at(row, bins - self._first, amounts)

    @property
    def count(self) -> int:
        return int(self._sums[0].sum())

    @property
    def mean(self) -> float:
        return float(self._sums[1].sum()) / self.count

    @property
    def mass(self) -> float:
        return float(self._sums[2].sum())

    def quantiles(self, shares: Floats) -> tuple[Floats, Floats]:
        """Each quantile, and its standard error: half the span of the ranks within one deviation of its own.

        >>> histogram = Histogram()
        >>> histogram.add(np.arange(1.0, 101))
        >>> [each.tolist() for each in histogram.quantiles(np.array([0.5]))]
        [[50.0], [5.0]]
        """
        counts, sums, _ = self._sums
        ranks = self.count * shares + np.outer([-1, 0, 1], np.sqrt(self.count * shares * (1 - shares)))
        bins = np.searchsorted(counts.cumsum(), ranks.clip(1, self.count))
        low, middle, high = sums[bins] / counts[bins]
        return middle, (high - low) / 2

    def curve(self, released: int) -> dict[str, Floats]:
        """At times on a log scale: the share of the released mass that has come, and its rate since the last."""
        counts, _, masses = self._sums
        # What arrives at once stands in the first row.
        start = 0 if self._first > math.log2(_LEAST) * _BINS else 1 + int(np.append(counts[1:], 1).nonzero()[0][0])
        rows = min(max(math.isqrt(self.count), 8), _MOST_ROWS)
        width = max(-(-(len(counts) - start) // rows), 1)
        edges = np.arange(start, len(counts) + width, width)
        before, kept = np.append(0.0, counts.cumsum())[edges.clip(max=len(counts))], [0]
        for row in range(1, len(edges)):
            if row + 1 == len(edges) or max(before[row] - before[kept[-1]], before[row + 1] - before[row]) >= _FEW:
                kept.append(row)
        edges = edges[kept]
        times, within = np.exp2((self._first + edges) / _BINS), edges.clip(max=len(counts))
        come, squares = (np.append(0.0, each.cumsum())[within] for each in (masses, masses**2 / counts.clip(1)))
        lately = np.add.reduceat(masses, edges[:-1])
        return {
            "time": times,
            "cumulative": come / released,
            "cumulative_error": np.sqrt((squares - come**2 / released).clip(0)) / released,
            "rate": np.append(0.0, lately / np.diff(times) / released),
        }
