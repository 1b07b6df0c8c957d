"""From independent standard normal values to a model's inputs, with their own laws and correlations."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy

from beaconwatch_engine.arrays import Floats
from beaconwatch_engine.errors import InputError

Law: TypeAlias = Any  # a frozen scipy distribution, a scipy random variable such as `stats.Normal()`, or a number
Correlations: TypeAlias = Mapping[tuple[str, str], float]

_NODES = 64
_FARTHEST = 8.0  # standard deviations; many quantile functions give up beyond this


class JointLaw:
    """Inputs joined by a Gaussian copula, chosen to give each pair the Pearson correlation asked for (Nataf)."""

    def __init__(self, inputs: Mapping[str, Law], correlations: Correlations | None = None) -> None:
        self.fixed = {name: float(law) for name, law in inputs.items() if isinstance(law, int | float | np.number)}
        self.laws = {name: law for name, law in inputs.items() if name not in self.fixed}
        for name, value in self.fixed.items():
            if not np.isfinite(value):
                raise InputError(f"input `{name}` is {value}, and must be finite")
        for name, law in self.laws.items():
            if not hasattr(law, "ppf") and not hasattr(law, "icdf"):
                raise InputError(f"input `{name}` must be a number or a scipy distribution of one variable")
            ends = [from_normal(law, np.array(score)) for score in (-1.0, 1.0)]
            if ends[0].shape or not np.isfinite(ends).all():
                raise InputError(f"input `{name}`: its law does not take these parameters")
        self._mixing = self._root(correlations) if correlations else None

    def values(self, normal: Floats) -> dict[str, Floats]:
        """Each input at each row of independent standard normal scores, one column for each uncertain input."""
        scores = normal if self._mixing is None else normal @ self._mixing
        drawn = {name: from_normal(law, scores[:, column]) for column, (name, law) in enumerate(self.laws.items())}
        return drawn | {name: np.full(len(normal), value) for name, value in self.fixed.items()}

    def _root(self, correlations: Correlations) -> Floats:
        """The symmetric square root, which unlike Cholesky's does not depend on the order of the inputs."""
        columns = {name: column for column, name in enumerate(self.laws)}
        matrix = np.eye(len(columns))
        for (one, other), wanted in correlations.items():
            label = f"the correlation of `{one}` and `{other}`"
            if unknown := [name for name in (one, other) if name not in columns]:
                raise InputError(f"{label}: `{unknown[0]}` is not an uncertain input")
            if one == other or (other, one) in correlations:
                raise InputError(f"{label} must name two different inputs, and be given once")
            if not -1 <= wanted <= 1:
                raise InputError(f"{label} is {wanted}, and must be between -1 and 1")
            value = _normal_correlation(self.laws[one], self.laws[other], wanted, label)
            matrix[columns[one], columns[other]] = matrix[columns[other], columns[one]] = value
        scales, axes = np.linalg.eigh(matrix)
        if scales[0] < -1e-8:
            raise InputError("the `correlations` contradict one another: their matrix is not positive semi-definite")
        return np.asarray((axes * np.sqrt(scales.clip(0))) @ axes.T)


def from_normal(law: Law, scores: Floats) -> Floats:
    """The law's values at the quantiles of standard normal scores. Each tail is read from its own end."""
    lower, upper = (law.ppf, law.isf) if hasattr(law, "ppf") else (law.icdf, law.iccdf)
    tail = scipy.special.ndtr(-np.minimum(np.abs(scores), _FARTHEST))
    with np.errstate(all="ignore"):
        if not scores.shape:
            return np.asarray((upper if scores > 0 else lower)(tail), float)
        values = np.empty(scores.shape)
        for side, quantile in ((scores > 0, upper), (scores <= 0, lower)):
            if side.any():
                values[side] = quantile(tail[side])
    return values


def _normal_correlation(one: Law, other: Law, wanted: float, label: str) -> float:
    if wanted == 0:
        return 0.0
    for law in (one, other):
        if not 0 < (law.var() if hasattr(law, "var") else law.variance()) < np.inf:
            raise InputError(f"{label} is not defined: each law needs a finite variance above zero")
    nodes, weights = scipy.special.roots_hermitenorm(_NODES)
    weights /= weights.sum()
    grid = np.outer(weights, weights)

    def standard(values: Floats) -> Floats:
        centred = values - (grid * values).sum()
        return np.asarray(centred / np.sqrt((grid * centred**2).sum()))

    first = standard(from_normal(one, nodes)[:, None])

    def reached(normal: float) -> float:
        second = from_normal(other, normal * nodes[:, None] + np.sqrt(1 - normal**2) * nodes)
        return float((grid * first * standard(second)).sum())

    least, most = reached(-1), reached(1)
    if not least - 1e-9 <= wanted <= most + 1e-9:
        raise InputError(f"{label} is {wanted}, but these two laws allow only {least:.3f} to {most:.3f}")
    if not least < wanted < most:
        return float(np.sign(wanted))
    return float(scipy.optimize.brentq(lambda normal: reached(normal) - wanted, -1, 1, xtol=1e-10))
