"""Random draws from uniform numbers alone. Numba's own take half a second to compile."""

import math

from numpy.random import Generator

from skrw._runtime import Floats, subroutine


@subroutine
def pick(weights: Floats, total: float, rng: Generator) -> int:
    """A position, by weights that add up to `total`."""
    left, last = rng.random() * total, 0
    for k in range(len(weights)):
        if weights[k] > 0:
            left, last = left - weights[k], k
            if left < 0:
                break
    return last


@subroutine
def normal(rng: Generator) -> float:
    """By the method of Box and Muller."""
    return math.sqrt(-2 * math.log(1 - rng.random())) * math.cos(2 * math.pi * rng.random())


@subroutine
def gamma(shape: float, rng: Generator) -> float:
    """By the method of Marsaglia and Tsang, which takes a shape below 1 from that shape plus 1."""
    boost = math.exp(math.log(1 - rng.random()) / shape) if shape < 1 else 1.0
    mode = shape + (shape < 1) - 1 / 3
    while True:
        z = normal(rng)
        root = 1 + z / math.sqrt(9 * mode)
        cube = root * root * root
        if cube > 0 and math.log(1 - rng.random()) < z * z / 2 + mode * (1 - cube + math.log(cube)):
            return boost * mode * cube
