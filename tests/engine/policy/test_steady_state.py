import itertools

import numpy as np
import pytest
from scipy.linalg import expm

from beaconwatch_engine.errors import InputError
from beaconwatch_engine.policy.costs import Costs
from beaconwatch_engine.policy.steady_state import TwoStateBeacon, cheapest_fp, roc_tp


def costs(failed_passage):
    return Costs(false_dispatch=1, failed_passage=failed_passage, intervention=2)


@pytest.mark.parametrize(
    ("availability", "failed_passage", "expected"),
    [
        (0.976, 2.1, (0.09704, 0.05107577)),
        (0.976, 100, (0.332, 0.61064021)),
        (0.797, 2.1, (0.44788, 0.41200065)),
        (0.797, 100, (2.43525, 4.28313246)),
    ],
)
def test_p1_and_p2_match_independent_values(availability, failed_passage, expected):
    beacon = TwoStateBeacon(availability, 0.001, 1.6)
    assert [beacon.cost(costs(failed_passage), p, 0.05, 0.9) for p in (1, 2)] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("p", [1, 2, 3, 5])
def test_any_p_matches_its_truth_table_and_a_simulation(p):
    moves, alarm = expm(np.array([[-0.05, 0.05], [0.2, -0.2]]) * 2), np.array([0.2, 0.7])
    expected = 0.0
    for states in itertools.product((0, 1), repeat=p):
        chance = (0.8, 0.2)[states[0]] * np.prod([moves[step] for step in itertools.pairwise(states)])
        acts = alarm[list(states)].prod()
        expected += chance * (acts * 2 + (1 - acts) * 7 if states[-1] else acts)
    assert TwoStateBeacon(0.8, 0.05, 2).cost(costs(7), p, *alarm) == pytest.approx(expected)

    rng = np.random.default_rng(1)
    changes = rng.exponential([20, 5], (100_000, 2)).cumsum()
    down = np.searchsorted(changes, np.arange(0, changes[-1], 2)) % 2
    acts = np.convolve(rng.random(len(down)) < alarm[down], np.ones(p))[: len(down)] == p
    assert np.where(down, np.where(acts, 2, 7), acts).mean() == pytest.approx(expected, rel=0.015)


def test_the_roc_curve_joins_its_corners_through_the_measured_point():
    assert [roc_tp(fp, (0.05, 0.9)) for fp in (0, 0.05, 1)] == pytest.approx([0, 0.9, 1])
    with pytest.raises(InputError, match="fp < tp"):
        roc_tp(0.1, (0.5, 0.4))


@pytest.mark.parametrize("p", [1, 2, 4])
def test_the_cheapest_point_beats_the_rest_of_the_curve(p):
    beacon = TwoStateBeacon(0.976, 0.001, 1.6)

    def cost(fp):
        return beacon.cost(costs(100), p, fp, roc_tp(fp, (0.05, 0.9)))

    assert cost(cheapest_fp(beacon, costs(100), p, (0.05, 0.9))) <= min(map(cost, np.linspace(0, 1, 500))) + 1e-9


def test_a_beacon_that_is_always_up_or_down():
    assert TwoStateBeacon(1, 0.001, 1).cost(costs(7), 2, 0.1, 0.9) == pytest.approx(0.01)
    assert TwoStateBeacon(0, 0.001, 1).cost(costs(7), 2, 0.1, 0.9) == pytest.approx(0.81 * 2 + 0.19 * 7)
