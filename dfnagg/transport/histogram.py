"""Quantiles and breakthrough curves of any number of values, in memory that does not grow with them."""

import math

import numpy as np

from dfnagg.arrays import Floats, Ints

_BINS_PER_DOUBLING = 1024
#: Smaller values, 0 among them, are counted in the bin of this one.
_LEAST_VALUE = 2.0**-100
#: The least and the greatest number of rows that a curve is first divided into.
_MIN_ROWS, _MAX_ROWS = 8, 200
#: Neighbouring rows of a curve are joined while they hold fewer values than this.
_FEW = 16


class Histogram:
    """Values in bins on a logarithmic scale, which are added as they are needed."""

    def __init__(self) -> None:
        #: The number of the lowest bin. Bin 0 starts at the value 1.
        self._first_bin = 0
        #: Three rows with a column for each bin: the count of its values, their sum, and the mass that they carry.
        self._sums = np.zeros((3, 0))

    def add(self, values: Floats, masses: Floats | float = 1.0) -> None:
        """Count some finite values."""
        if not len(values):
            return
        bins = np.floor(np.log2(values.clip(_LEAST_VALUE)) * _BINS_PER_DOUBLING).astype(np.int64)
        self._widen(int(bins.min()), int(bins.max()))
        for row, amounts in zip(self._sums, (1.0, values, masses), strict=True):
            np.add.at(row, bins - self._first_bin, amounts)

    def _widen(self, lowest: int, highest: int) -> None:
        """Make room for these bins."""
        if not self._sums.size:
            self._first_bin = lowest
        below = max(self._first_bin - lowest, 0)
        above = max(highest + 1 - self._first_bin - self._sums.shape[1], 0)
        if below or above:
            self._sums = np.pad(self._sums, [(0, 0), (below, above)])
            self._first_bin -= below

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
        """Each quantile, and its standard error.

        The rank of a quantile is binomial. The error is half the span of the values within one deviation of that rank.

        >>> histogram = Histogram()
        >>> histogram.add(np.arange(1.0, 101))
        >>> [each.tolist() for each in histogram.quantiles(np.array([0.5]))]
        [[50.0], [5.0]]
        """
        counts, sums, _ = self._sums
        deviations = np.sqrt(self.count * shares * (1 - shares))
        ranks = self.count * shares + np.outer([-1, 0, 1], deviations)
        bins = np.searchsorted(counts.cumsum(), ranks.clip(1, self.count))
        low, middle, high = sums[bins] / counts[bins]
        return middle, (high - low) / 2

    def curve(self, released: int) -> dict[str, Floats]:
        """The breakthrough curve: the share of the released mass that has come by each time, and its recent rate."""
        counts, _, masses = self._sums
        edges = self._row_edges()
        times = np.exp2((self._first_bin + edges) / _BINS_PER_DOUBLING)
        arrived = _totals_before(masses, edges)
        squares = _totals_before(masses**2 / counts.clip(1), edges)
        in_rows = np.add.reduceat(masses, edges[:-1])
        return {
            "time": times,
            "cumulative": arrived / released,
            "cumulative_error": np.sqrt((squares - arrived**2 / released).clip(0)) / released,
            "rate": np.append(0.0, in_rows / np.diff(times) / released),
        }

    def _row_edges(self) -> Ints:
        """The bins at which the rows of a curve stand: evenly spaced, but further apart where values are few."""
        counts = self._sums[0]
        start = 0
        if self._first_bin <= math.log2(_LEAST_VALUE) * _BINS_PER_DOUBLING:
            # What arrives at once stands in the first row, at the next bin that has any values.
            start = 1 + int(np.append(counts[1:], 1).nonzero()[0][0])
        rows = min(max(math.isqrt(self.count), _MIN_ROWS), _MAX_ROWS)
        width = max(math.ceil((len(counts) - start) / rows), 1)
        edges = np.arange(start, len(counts) + width, width)

        before = _totals_before(counts, edges)
        kept = [0]
        for row in range(1, len(edges)):
            is_last = row + 1 == len(edges)
            if is_last or before[row] - before[kept[-1]] >= _FEW or before[row + 1] - before[row] >= _FEW:
                kept.append(row)
        return edges[kept]


def _totals_before(by_bin: Floats, edges: Ints) -> Floats:
    """The sum over the bins before each edge, which may be past the last."""
    totals: Floats = np.append(0.0, by_bin.cumsum())
    return totals.take(edges, mode="clip")
