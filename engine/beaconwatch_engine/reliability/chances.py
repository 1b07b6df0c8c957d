"""The components' chances of working, as every structure takes them."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from beaconwatch_engine.arrays import Floats
from beaconwatch_engine.errors import InputError


def checked_chances(components: Sequence[str], chances: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    """One array for each component, all of one shape."""
    arrays = []
    for name in components:
        if name not in chances:
            raise InputError(f"`{name}` is used as a component, and is not defined")
        arrays.append(array := np.asarray(chances[name], float))
        if not (possible := (array >= -1e-12) & (array <= 1 + 1e-12)).all():
            raise InputError(f"the chance that `{name}` works is {array[~possible][0]:.6g}, and must be from 0 to 1")
    return dict(zip(components, np.broadcast_arrays(*(array.clip(0, 1) for array in arrays)), strict=True))
