"""Distributions as inverse CDFs: each turns uniform numbers in (0, 1) into its own samples."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from dfnagg.arrays import Floats


@dataclass(frozen=True)
class Constant:
    value: float

    def sample(self, uniform: Floats) -> Floats:
        return np.full(len(uniform), self.value)


@dataclass(frozen=True)
class PowerLaw:
    """The density is proportional to r^-(exponent + 1) between `low` and `high`, as with dfnWorks' alpha."""

    exponent: float
    low: float
    high: float

    def sample(self, uniform: Floats) -> Floats:
        kept = -np.expm1(self.exponent * (np.log(self.low) - np.log(self.high)))
        values: Floats = self.low * np.exp(-np.log1p(-uniform * kept) / self.exponent)
        return values


@dataclass(frozen=True)
class Exponential:
    """The density is proportional to exp(-r / mean) between `low` and `high`."""

    mean: float
    low: float
    high: float

    def sample(self, uniform: Floats) -> Floats:
        values: Floats = self.low - self.mean * np.log1p(uniform * np.expm1((self.low - self.high) / self.mean))
        return values


@dataclass(frozen=True)
class LogNormal:
    """The natural logarithm is normal with deviation `sigma`, before the cut to between `low` and `high`."""

    median: float
    sigma: float
    low: float = 0.0
    high: float = np.inf

    def sample(self, uniform: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            ends = np.log(np.array([self.low, self.high]) / self.median) / self.sigma
        side = -1.0 if ends[0] > 0 else 1.0  # the CDF is only accurate in the lower tail, so mirror the upper one
        first, last = ndtr(side * ends)
        values: Floats = self.median * np.exp(self.sigma * side * ndtri(first + uniform * (last - first)))
        return values


@dataclass(frozen=True)
class Correlated:
    """factor * size^exponent, times log-normal noise of median 1 whose natural logarithm has deviation `sigma`."""

    factor: float
    exponent: float
    sigma: float

    def sample(self, uniform: Floats, size: Floats) -> Floats:
        values: Floats = self.factor * size**self.exponent * np.exp(self.sigma * ndtri(uniform))
        return values


@dataclass(frozen=True)
class Fisher:
    """Unit normals with density proportional to exp(kappa cos(angle from the pole)): uniform at 0, fixed at inf."""

    pole: tuple[float, float, float]
    kappa: float

    def sample(self, uniform: Floats, around: Floats) -> Floats:
        # 1 - cos(angle), by Fisher, Lewis and Embleton, "Statistical analysis of spherical data", section 3.6.
        drop = 2 * uniform if self.kappa == 0 else -np.log1p(uniform * np.expm1(-2 * self.kappa)) / self.kappa
        pole = np.array([self.pole])
        strike, dip = strike_and_dip(pole)
        turn = 2 * np.pi * around[:, None]
        sideways = np.sqrt(np.maximum(drop * (2 - drop), 0))[:, None] * (np.cos(turn) * strike + np.sin(turn) * dip)
        normals: Floats = (1 - drop)[:, None] * pole + sideways
        return normals


def strike_and_dip(normals: Floats) -> tuple[Floats, Floats]:
    """Two orthonormal directions in each plane: a horizontal one (x, if the plane is horizontal), and the steepest."""
    strike = np.cross([0.0, 0.0, 1.0], normals)
    strike[np.linalg.norm(strike, axis=1) < 1e-14] = 1.0, 0.0, 0.0
    strike /= np.linalg.norm(strike, axis=1, keepdims=True)
    return strike, np.cross(normals, strike)


Size = Constant | PowerLaw | Exponential | LogNormal
Transmissivity = Constant | LogNormal | Correlated
