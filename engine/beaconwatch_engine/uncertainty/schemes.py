"""Points and weights for independent standard normal inputs (Neumann, Dutschk and Schenkendorf, 2019)."""

import math
from itertools import combinations, product

import numpy as np

from beaconwatch_engine.arrays import Floats
from beaconwatch_engine.errors import InputError

STEP = math.sqrt(3)  # the only distance from the centre at which the fourth moment comes out right
_MOST_INPUTS = {3: 2000, 5: 200}  # about 100 MB of points


def scheme(inputs: int, degree: int) -> tuple[Floats, Floats]:
    """A rule that is exact for polynomials up to the degree: 2n + 1 points for 3, and 2n² + 1 for 5.

    These are the paper's equations 11 and 13. Some weights are negative above three and four inputs respectively.
    """
    if degree not in _MOST_INPUTS:
        raise InputError(f"`degree` is {degree}, and must be 3 or 5")
    if inputs > _MOST_INPUTS[degree]:
        raise InputError(f"`degree` {degree} takes {_MOST_INPUTS[degree]} uncertain inputs at most, not {inputs}")
    axes = STEP * np.eye(inputs)
    points = [np.zeros(inputs), *axes, *-axes]
    if degree == 3:
        return np.array(points), np.array([1 - inputs / 3] + [1 / 6] * (2 * inputs))
    corners = [a * one + b * other for one, other in combinations(axes, 2) for a, b in product((1, -1), repeat=2)]
    weights = [1 + (inputs**2 - 7 * inputs) / 18] + [(4 - inputs) / 18] * (2 * inputs) + [1 / 36] * len(corners)
    return np.array(points + corners), np.array(weights)
