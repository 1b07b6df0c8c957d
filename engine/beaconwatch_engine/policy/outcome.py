"""What a policy comes to in the long run, for one beacon."""

from dataclasses import dataclass

import numpy as np

from beaconwatch_engine.arrays import Floats
from beaconwatch_engine.policy.costs import Costs

# A tally is what a stretch of a beacon's life is expected to hold, along the last axis of an array.
HOURS, FAULTY_HOURS, FALSE_DISPATCHES, FAILED_PASSAGES, INTERVENTIONS = range(5)
TALLY_SIZE = 5
HOURS_A_YEAR = 24 * 365.25


def prices(costs: Costs) -> Floats:
    """The cost of a tally is `tally @ prices(costs)`."""
    return np.array([0, 0, costs.false_dispatch, costs.failed_passage, costs.intervention], float)


@dataclass(frozen=True)
class Outcome:
    """The share of the time that the beacon works. The other figures are for a year."""

    availability: float
    false_dispatches: float
    failed_passages: float
    interventions: float

    @classmethod
    def of(cls, tally: Floats) -> "Outcome":
        rates = tally / tally[HOURS]
        return cls(max(0.0, 1 - float(rates[FAULTY_HOURS])), *(rates[FALSE_DISPATCHES:] * HOURS_A_YEAR).tolist())

    def cost(self, costs: Costs) -> float:
        return float(np.dot((0, 0, self.false_dispatches, self.failed_passages, self.interventions), prices(costs)))
