import math

import numpy as np
import pytest

from beaconwatch_engine.availability import detection_exact, detection_paper, detection_simple, rule_availability
from beaconwatch_engine.errors import InputError

CASE = {"failure_rate": 1e-3, "headway": 1.6, "trains_per_day": 10, "mcmt": 8, "tp": 0.5, "p": 2, "days": 1}


@pytest.mark.parametrize(
    ("p", "tp", "expected"),
    [
        (2, 0.9, (1.7222, 1.7222, 1.8457)),
        (2, 0.5, (3.5, 3.5434, 3.9036)),
        (2, 0.2, (9.5, 15.5208, 12.6913)),
        (3, 0.2, (14.5, 46.0549, 30.1201)),
    ],
)
def test_detection_times_match_independent_values(p, tp, expected):
    found = detection_simple(p, tp), detection_paper(p, 1, 10, tp), detection_exact(p, 1, 10, tp)
    assert found == pytest.approx(expected, abs=5e-5)


def simulated_detection(p, days, trains_per_day, tp, failures=4000):
    """Failures at random passages of one long log, each followed until p later alarms share a window."""
    rng = np.random.default_rng(2)
    length = 1_500_000
    per_day = int(trains_per_day) + (rng.random(int(length / trains_per_day)) < trains_per_day % 1)
    day = np.repeat(np.arange(len(per_day)), per_day)
    alarms = np.flatnonzero(rng.random(len(day)) < tp)
    first, last = alarms[: len(alarms) - p + 1], alarms[p - 1 :]
    met = day[last] - day[first] < days
    starts = rng.integers(len(day) * 0.95, size=50 * failures)
    return (last[met][np.searchsorted(first[met], starts)] - starts).mean() + 0.5


@pytest.mark.parametrize(
    "case", [(1, 1, 3, 0.3), (2, 1, 10, 0.2), (2, 3, 1, 0.3), (3, 4, 2, 0.25), (4, 7, 1.5, 0.3), (2, 5, 0.4, 0.5)]
)
def test_the_exact_time_matches_simulation(case):
    assert detection_exact(*case) == pytest.approx(simulated_detection(*case), rel=0.015)


@pytest.mark.parametrize("case", [(6, 30, 1, 0.15), (8, 14, 3, 0.15), (10, 60, 1, 0.15)])
def test_a_window_too_large_to_solve_day_by_day_is_close_and_says_so(case):
    assert detection_exact(*case) == pytest.approx(simulated_detection(*case), rel=0.04)
    assert rule_availability(**CASE | {"p": case[0], "days": case[1]}).approximate


def test_the_papers_limits():
    assert detection_paper(3, 365, 10, 0.2) == pytest.approx(detection_simple(3, 0.2))
    assert detection_exact(3, 60, 10, 0.2) == pytest.approx(detection_simple(3, 0.2))
    assert detection_paper(3, 1, 10, 1) == 2.5
    assert detection_paper(2, 2, 3, 0.4) == pytest.approx(2 / (1 - 0.6**6 - 6 * 0.4 * 0.6**5) / 0.4 - 0.5)  # (17)


def test_a_rule_that_is_almost_never_met_keeps_its_precision():
    assert detection_exact(8, 1, 8, 0.01) == pytest.approx(8e16, rel=1e-6)


def test_availability_is_uptime_over_the_cycle():
    found = rule_availability(**CASE)
    assert found.mfdt_exact == pytest.approx(1.6 * 3.9036, abs=1e-3)
    assert found.availability_simple == pytest.approx(1000 / (1000 + 8 + 1.6 * 3.5))
    assert found.availability_exact < found.availability_paper < found.availability_simple
    assert not found.approximate


@pytest.mark.parametrize("change", [{"trains_per_day": 1}, {"tp": 0}])
def test_a_rule_that_cannot_be_met_never_detects(change):
    found = rule_availability(**CASE | change)
    assert (found.mfdt_paper, found.mfdt_exact, found.availability_exact) == (math.inf, math.inf, 0)


@pytest.mark.parametrize(("name", "value"), [("tp", 1.1), ("p", 0), ("days", 366), ("mcmt", math.nan), ("headway", 0)])
def test_bad_input_is_named(name, value):
    with pytest.raises(InputError, match=f"^{name} must"):
        rule_availability(**CASE | {name: value})
