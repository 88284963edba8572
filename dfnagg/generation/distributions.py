"""The distributions of sizes, transmissivities and orientations.

Each is sampled by inversion: `sample` takes numbers u that are uniform in (0, 1), and returns the values at which the
cumulative distribution function F equals u. So every fracture uses a fixed count of random numbers.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from dfnagg.arrays import Floats
from dfnagg.geometry.shapes import strikes_of_normals


@dataclass(frozen=True)
class Constant:
    """One value for every fracture."""

    value: float

    def sample(self, uniform: Floats) -> Floats:
        """The value, once for each uniform number."""
        return np.full(len(uniform), self.value)


@dataclass(frozen=True)
class PowerLaw:
    """A truncated power law, with a density proportional to r^-(exponent + 1). The exponent is dfnWorks' alpha."""

    exponent: float
    low: float
    high: float

    def sample(self, uniform: Floats) -> Floats:
        """The inverse of F(r) = (1 - (low / r)^exponent) / (1 - (low / high)^exponent)."""
        share_below_high = -np.expm1(self.exponent * (np.log(self.low) - np.log(self.high)))
        values: Floats = self.low * np.exp(-np.log1p(-uniform * share_below_high) / self.exponent)
        return values


@dataclass(frozen=True)
class Exponential:
    """A truncated exponential distribution, with a density proportional to exp(-r / mean)."""

    mean: float
    low: float
    high: float

    def sample(self, uniform: Floats) -> Floats:
        """The inverse of F(r) = (1 - exp((low - r) / mean)) / (1 - exp((low - high) / mean))."""
        share_below_high = -np.expm1((self.low - self.high) / self.mean)
        values: Floats = self.low - self.mean * np.log1p(-uniform * share_below_high)
        return values


@dataclass(frozen=True)
class LogNormal:
    """A truncated log-normal distribution. Before the truncation, the natural logarithm has the deviation `sigma`."""

    median: float
    sigma: float
    low: float = 0.0
    high: float = np.inf

    def sample(self, uniform: Floats) -> Floats:
        """Values between `low` and `high`, by way of the standard normal distribution's F, `ndtr`, and its inverse."""
        with np.errstate(divide="ignore"):
            standard_ends = np.log(np.array([self.low, self.high]) / self.median) / self.sigma
        side = -1.0 if standard_ends[0] > 0 else 1.0  # F is only accurate in the lower tail, so mirror the upper one
        first, last = ndtr(side * standard_ends)
        standard = ndtri(first + uniform * (last - first))
        values: Floats = self.median * np.exp(self.sigma * side * standard)
        return values


@dataclass(frozen=True)
class Correlated:
    """A transmissivity that follows the size: factor * size^exponent * exp(sigma * N), with N standard normal."""

    factor: float
    exponent: float
    sigma: float

    def sample(self, uniform: Floats, size: Floats) -> Floats:
        """The transmissivities of fractures of these sizes."""
        values: Floats = self.factor * size**self.exponent * np.exp(self.sigma * ndtri(uniform))
        return values


@dataclass(frozen=True)
class Fisher:
    """Fisher's distribution of unit normals, with a density proportional to exp(kappa cos(angle from the pole)).

    It is uniform for kappa = 0, and constant for an infinite kappa. The inversion is that of Fisher, Lewis and
    Embleton, "Statistical analysis of spherical data", section 3.6.
    """

    pole: tuple[float, float, float]
    kappa: float

    def sample(self, uniform: Floats, around: Floats) -> Floats:
        """Normals with shape (fractures, 3). `uniform` gives their angle from the pole, and `around` their turn."""
        if self.kappa == 0:
            one_minus_cosine = 2 * uniform
        else:
            one_minus_cosine = -np.log1p(uniform * np.expm1(-2 * self.kappa)) / self.kappa
        sine = np.sqrt(np.maximum(one_minus_cosine * (2 - one_minus_cosine), 0))
        pole = np.array([self.pole])
        strike = strikes_of_normals(pole)
        up_dip = np.cross(pole, strike)
        turn = 2 * np.pi * around[:, None]
        sideways = np.cos(turn) * strike + np.sin(turn) * up_dip
        normals: Floats = (1 - one_minus_cosine)[:, None] * pole + sine[:, None] * sideways
        return normals


SizeDistribution = Constant | PowerLaw | Exponential | LogNormal
TransmissivityDistribution = Constant | LogNormal | Correlated
