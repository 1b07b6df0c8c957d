"""95% intervals by drawing clusters of assets with replacement (Efron's percentile method)."""

from dataclasses import dataclass

import numpy as np

from beaconwatch_engine.arrays import Floats, Rows, Times

DRAWS = 2000
MOST_CLUSTERS = 2000  # more are pooled, which leaves the variance of a sum as it is


@dataclass(frozen=True)
class Figure:
    """A value and its interval. Each is None where there is nothing to take a mean of."""

    value: float | None
    low: float | None
    high: float | None


class Bootstrap:
    """Every use has the same draws, so differences between policies are paired."""

    def __init__(self, cluster: Times) -> None:
        """`cluster` numbers each asset's, from 0 without gaps."""
        rng, count = np.random.default_rng(0), int(cluster.max(initial=0)) + 1
        self._cluster, count = rng.permutation(count)[cluster] % MOST_CLUSTERS, min(count, MOST_CLUSTERS)
        self._weights = np.vstack([np.ones(count), rng.multinomial(count, np.full(count, 1 / count), DRAWS)])

    def totals(self, tallies: Rows) -> Rows:
        """The sum over assets as it is, and then in each draw. Tallies are records of floats, a row for each asset."""
        columns = np.ascontiguousarray(tallies).view(float).reshape(len(tallies), -1)
        by_cluster = np.zeros((self._weights.shape[1], columns.shape[1]))
        np.add.at(by_cluster, self._cluster, columns)
        return np.asarray(self._weights @ by_cluster).view(tallies.dtype).reshape(-1, *tallies.shape[1:])


def figure(drawn: Floats) -> Figure:
    """Of a figure computed from `Bootstrap.totals`."""
    usable = drawn[1:][np.isfinite(drawn[1:])]
    if not np.isfinite(drawn[0]) or not len(usable):
        return Figure(None, None, None)
    return Figure(float(drawn[0]), *np.quantile(usable, [0.025, 0.975]).tolist())
