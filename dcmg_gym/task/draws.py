"""Random numbers as a pure function of a stream, a purpose and a counter.

Nothing is drawn in sequence, so no action can change the noise, a snapshot needs no generator, and a
forecast can look ahead. The hash is the finaliser of SplitMix64 (Steele, Lea and Flood, 2014).
"""

import math

import numpy as np

from dcmg_gym.compiler import compiled

# Purposes.
EPISODE, DAY, START, LOAD_NOISE, RENEWABLE_NOISE, LOAD_ERROR, RENEWABLE_ERROR, FAULT, VISIT = range(9)
NEXT_KIND = 100  # Added to a purpose for each further kind of unit that has it.

NOISE_BOUND = 2 * math.sqrt(3)  # No value of `noise` is larger.

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_EVEN_16, _LOW_32 = np.uint64(0x0000FFFF0000FFFF), np.uint64(0xFFFFFFFF)


@compiled
def draw(key: np.uint64, counter: int) -> np.uint64:
    """64 random bits, which can be the key of further draws."""
    z = key + np.uint64(counter + 1) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


@compiled
def uniform(key: np.uint64, counter: int) -> float:
    """In [0, 1)."""
    return int(np.int64(draw(key, counter) >> np.uint64(11))) * 2.0**-53


@compiled
def noise(key: np.uint64, counter: int) -> float:
    """Mean 0, variance 1, and bounded: the sum of four uniform numbers."""
    bits = draw(key, counter)
    pairs = (bits & _EVEN_16) + ((bits >> np.uint64(16)) & _EVEN_16)
    total = (pairs + (pairs >> np.uint64(32))) & _LOW_32
    return (int(np.int64(total)) - 2.0 * 0xFFFF) * (NOISE_BOUND / 2 / 0x10000)
