"""Random numbers for kernels, by SplitMix64 (Steele, Lea and Flood, 2014).

A stream is a 64-bit state that advances by `STEP` for each number, and a number is its state scrambled. So any number
of any stream can be had directly, and no result depends on the order of the work or on the number of threads.
"""

import numpy as np

from dfnagg.runtime.jit import inner

STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST_FACTOR = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_FACTOR = np.uint64(0x94D049BB133111EB)


@inner
def random_bits(state: np.uint64, index: int) -> np.uint64:
    """The 64 bits at an index, from 0, of the stream that starts at a state."""
    bits = state + STEP * np.uint64(index + 1)
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_FACTOR
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_FACTOR
    return bits ^ (bits >> np.uint64(31))


@inner
def random_uniform(state: np.uint64, index: int) -> float:
    """The number in [0, 1) that the first 53 of those bits make."""
    return float(random_bits(state, index) >> np.uint64(11)) * 2.0**-53
