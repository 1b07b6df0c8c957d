"""A line's indicators, from the yearly flows of its segments."""

from dataclasses import dataclass

import numpy as np

from beaconwatch_engine.arrays import Floats
from beaconwatch_engine.inspection.model import YEAR, Line


@dataclass(frozen=True)
class Flows:
    """Amounts a year, by segment first."""

    replacements: Floats  # then by true state and detector
    corrective: Floats
    lost_round_trips: Floats
    hours: Floats  # then by state: section-hours spent in it

    @classmethod
    def zeros(cls, line: Line, *leading: int) -> "Flows":
        shape = (*leading, len(line.segments), len(line.states), len(line.detectors))
        return cls(np.zeros(shape), np.zeros(shape[:-2]), np.zeros(shape[:-2]), np.zeros(shape[:-1]))


@dataclass(frozen=True)
class Indicators:
    """Counts and costs are for the whole line and a year. A ratio of nothing to nothing is NaN."""

    totals: dict[str, float]
    detectors: dict[str, dict[str, float]]
    segments: dict[str, dict[str, float]]
    states: dict[str, dict[str, float]]


def indicators(line: Line, flows: Flows) -> Indicators:
    failures, false_alarms = flows.replacements[:, -1], flows.replacements[:, 0]
    actions, corrective, lost = flows.replacements.sum(), flows.corrective.sum(), flows.lost_round_trips.sum()
    preventive = max(actions - corrective, 0.0)
    rounds = sum(detector.cost * YEAR / detector.period for detector in line.detectors if detector.period)
    planned = rounds + preventive * line.costs.preventive
    totals = {
        "failures": failures.sum(),
        "critical_failures": failures[[line.is_critical(segment) for segment in line.segments]].sum(),
        "hours_to_detection": _ratio(flows.hours[:, -1].sum(), failures.sum()),
        "undetected_hours": flows.hours[:, -1].sum(),
        "preventive_actions": preventive,
        "corrective_actions": corrective,
        "false_alarm_share": _ratio(false_alarms.sum(), actions),
        "lost_round_trips": lost,
        "planned_cost": planned,
        "total_cost": planned + corrective * line.costs.corrective + lost * line.costs.lost_round_trip,
    }
    detectors = {
        detector.name: {
            "actions": float(flows.replacements[:, :, index].sum()),
            "share_of_failures": _ratio(failures[:, index].sum(), failures.sum()),
            "share_of_false_alarms": _ratio(false_alarms[:, index].sum(), false_alarms.sum()),
        }
        for index, detector in enumerate(line.detectors)
    }
    segments = {
        segment.name: {
            "failures": float(failures[index].sum()),
            "failures_per_1000_sections": float(1000 * failures[index].sum() / segment.sections),
            "actions": float(flows.replacements[index].sum()),
        }
        for index, segment in enumerate(line.segments)
    }
    states = {
        state.name: {
            "mean_sections": float(flows.hours[:, index].sum() / YEAR),
            "actions": float(flows.replacements[:, index].sum()),
        }
        for index, state in enumerate(line.states)
    }
    return Indicators({key: float(value) for key, value in totals.items()}, detectors, segments, states)


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole > 1e-200 else np.nan
