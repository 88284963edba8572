"""The delays of sorption and of diffusion into the rock, which depend on a path only by its time and its beta."""

import math

import numpy as np

from dfnagg.arrays import Floats, sum_by
from dfnagg.options import Retention

#: So many of a slab's modes are drawn one by one, and about so many stays in further ones.
_MODES, _STAYS = 16, 64


def delayed(times: Floats, betas: Floats, retention: Retention, random: np.random.Generator) -> Floats:
    """The time with all delays. A row is one particle at several places, or NaN where it does not come."""
    times = retention.retardation * times + retention.wall_sorption * betas
    porosity, diffusivity = retention.matrix_porosity, retention.matrix_diffusivity
    if porosity is None or diffusivity is None:
        return times
    # The delays on successive stretches of a path are independent.
    order, retardation = np.argsort(betas, axis=1), retention.matrix_retardation or 1.0
    stretches = np.nan_to_num(np.diff(np.take_along_axis(betas, order, 1), axis=1, prepend=0.0))
    strengths = stretches * porosity * math.sqrt(diffusivity * retardation)
    if retention.matrix_depth is None:
        # The share that is delayed by less than t is erfc(strength / (2 sqrt t)) (Neretnieks, 1980).
        delays = (strengths / random.standard_normal(strengths.shape)) ** 2 / 2
    else:
        filling, delays = retardation * retention.matrix_depth**2 / diffusivity, np.zeros(strengths.shape)
        delays[strengths > 0] = filling * slab_delays(strengths[strengths > 0] / math.sqrt(filling), random)
    times += np.take_along_axis(delays.cumsum(axis=1), np.argsort(order, axis=1), 1)
    return times


def slab_delays(strengths: Floats, random: np.random.Generator) -> Floats:
    """For each strength a, a draw from the density whose Laplace transform is exp(-a sqrt(s) tanh sqrt(s)).

    That exponent is the sum of 2 a s / (s + r) over the rates r = (n - 1/2)^2 pi^2. So the particle stays in each mode
    a Poisson number of times with mean 2 a, each for an exponential time, and nothing has to be inverted. The countless
    brief stays in the highest modes are one gamma variate with their mean and variance.
    """
    from scipy.special import zeta

    means = 2 * strengths.clip(1e-60, 1e17)
    stays = random.poisson(means[:, None], (len(means), _MODES))
    delays = (random.standard_gamma(stays) / (np.arange(_MODES) + 0.5) ** 2).sum(axis=1)
    further = np.floor(_STAYS / means)
    owner = np.repeat(np.arange(len(means)), random.poisson(means * further))
    modes = _MODES + 0.5 + np.floor(further[owner] * random.random(len(owner)))
    delays += sum_by(owner, random.standard_exponential(len(owner)) / modes**2, len(means))
    mean, variance = means * zeta(2, _MODES + 0.5 + further), 2 * means * zeta(4, _MODES + 0.5 + further)
    delays += random.gamma(mean**2 / variance, variance / mean)
    return np.asarray(delays * (2 * strengths / means) / math.pi**2, np.float64)
