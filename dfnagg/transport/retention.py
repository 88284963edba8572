"""The delays of sorption and of diffusion into the rock matrix, which depend on a path only by its time and its beta.

With the advective time t, the retardation R and the wall sorption Ka, sorption makes the time R t + Ka beta. Matrix
diffusion adds a random delay, whose density has the Laplace transform

    exp(-a sqrt(s))                          in an unlimited matrix (Neretnieks, 1980)
    exp(-a sqrt(s) tanh(sqrt(s T)))          in slabs of depth d, which fill in about T = Rm d^2 / D

Its *strength* is a = beta porosity sqrt(D Rm), where D is the matrix's diffusivity and Rm its retardation.
"""

import math

import numpy as np

from dfnagg.arrays import Floats, sum_by
from dfnagg.options import Retention

#: The stays in this many of a slab's slowest modes are counted mode by mode.
_SLOW_MODES = 16
#: About this many stays in the next modes are drawn one by one.
_SINGLE_STAYS = 64


def delayed(times: Floats, betas: Floats, retention: Retention, random: np.random.Generator) -> Floats:
    """The advective times with all delays added. A row is one particle at several places, NaN where it never comes."""
    times = retention.retardation * times + retention.wall_sorption * betas
    porosity = retention.matrix_porosity
    diffusivity = retention.matrix_diffusivity
    if porosity is None or diffusivity is None:
        return times
    retardation = retention.matrix_retardation or 1.0

    # The delays on successive stretches of a path are independent.
    along_path = np.argsort(betas, axis=1)
    stretches = np.nan_to_num(np.diff(np.take_along_axis(betas, along_path, 1), axis=1, prepend=0.0))
    strengths = stretches * porosity * math.sqrt(diffusivity * retardation)
    if retention.matrix_depth is None:
        # The share that is delayed by less than t is erfc(strength / (2 sqrt t)).
        delays = (strengths / random.standard_normal(strengths.shape)) ** 2 / 2
    else:
        filling_time = retardation * retention.matrix_depth**2 / diffusivity
        is_delayed = strengths > 0
        delays = np.zeros(strengths.shape)
        delays[is_delayed] = filling_time * slab_delays(strengths[is_delayed] / math.sqrt(filling_time), random)
    times += np.take_along_axis(delays.cumsum(axis=1), np.argsort(along_path, axis=1), 1)
    return times


def slab_delays(strengths: Floats, random: np.random.Generator) -> Floats:
    """A random delay for each strength a, from the density whose Laplace transform is exp(-a sqrt(s) tanh sqrt(s)).

    That exponent is the sum of 2 a s / (s + r) over the rates r = (n - 1/2)^2 pi^2. So the particle stays in each mode
    a Poisson number of times with mean 2 a, each for an exponential time, and nothing has to be inverted.
    """
    from scipy.special import zeta

    count = len(strengths)
    mean_stays = 2 * strengths.clip(1e-60, 1e17)  # within what the generator can draw; the end makes up for it

    # The slow modes. A sum of exponential times is a gamma variate.
    stays = random.poisson(mean_stays[:, None], (count, _SLOW_MODES))
    delays = (random.standard_gamma(stays) / (np.arange(_SLOW_MODES) + 0.5) ** 2).sum(axis=1)

    # Further modes, of which few are visited if the strength is low.
    further_modes = np.floor(_SINGLE_STAYS / mean_stays)
    particle = np.repeat(np.arange(count), random.poisson(mean_stays * further_modes))
    modes = _SLOW_MODES + 0.5 + np.floor(further_modes[particle] * random.random(len(particle)))
    delays += sum_by(particle, random.standard_exponential(len(particle)) / modes**2, count)

    # The countless brief stays in all the rest, as one gamma variate with their mean and variance.
    next_mode = _SLOW_MODES + 0.5 + further_modes
    mean = mean_stays * zeta(2, next_mode)
    variance = 2 * mean_stays * zeta(4, next_mode)
    delays += random.gamma(mean**2 / variance, variance / mean)
    return np.asarray(delays * (2 * strengths / mean_stays) / math.pi**2, np.float64)
