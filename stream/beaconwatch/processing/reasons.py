"""Why, in words that a crew understands."""

from collections.abc import Sequence
from typing import NamedTuple

from beaconwatch.processing.calendar import Calendar
from beaconwatch.records import Report

MOST_NAMED = 6


class Witness(NamedTuple):
    """A train that alarmed at a beacon, and the chances, in percent, of the other causes."""

    time: int
    train: str
    alarms: int
    train_blame: int
    line_blame: int

    @property
    def discounted(self) -> bool:
        return max(self.train_blame, self.line_blame) >= 50


def percent(probability: float) -> str:
    """Never 0% or 100%: the diagnosis is not certain."""
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def trains_of(witnesses: Sequence[Witness]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(witness.train for witness in witnesses))


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _named(witnesses: Sequence[Witness]) -> str:
    trains = trains_of(witnesses)
    more = f" and {len(trains) - MOST_NAMED} more" if len(trains) > MOST_NAMED else ""
    return ", ".join(trains[:MOST_NAMED]) + more


def beacon_order(
    probability: float, hard: bool, witnesses: Sequence[Witness], rule_days: int | None, calendar: Calendar
) -> str:
    """`rule_days` is the rule's window if the rule opened the order."""
    fault = "a hard failure" if hard else "intermittent (it may pass a test on site)"
    counted = [witness for witness in witnesses if not witness.discounted]
    if rule_days:
        trains, days = _counted(len(trains_of(witnesses)), "train"), _counted(rule_days, "service day")
        parts = [f"Counting rule: {trains} alarmed within {days} ({_named(witnesses)})."]
        parts.append(f"Chance that the beacon is faulty: {percent(probability)}; if so, most likely {fault}.")
    else:
        parts = [f"Chance that the beacon is faulty: {percent(probability)}, most likely {fault}."]
        if counted:
            alarms = _counted(sum(witness.alarms for witness in counted), "alarm")
            parts.append(f"{alarms} from {_named(counted)}, the last at {calendar.local(counted[-1].time)}.")
    discounted = [witness for witness in witnesses if witness.discounted]
    antennas = [witness for witness in discounted if witness.train_blame >= witness.line_blame]
    jammed = [witness for witness in discounted if witness.train_blame < witness.line_blame]
    label = "Doubtful" if rule_days else "Discounted"
    if antennas:
        parts.append(f"{label}: {_named(antennas)}, also alarming at other beacons.")
    if jammed:
        parts.append(f"{label}: {_named(jammed)}, during interference on the line.")
    if not discounted and not rule_days:
        parts.append("No alarm was discounted.")
    return " ".join(parts)


def beacon_withdrawn(probability: float, last_alarm: int | None, calendar: Calendar) -> str:
    since = f" The last alarm was at {calendar.local(last_alarm)}." if last_alarm is not None else ""
    return f"Trains read the beacon again; the chance that it is faulty is {percent(probability)}.{since}"


def train_order(probability: float, recent: int, passages: int | None, area: str | None) -> str:
    """`recent` has a bit per passage, the latest lowest. `passages` is None in a log of alarms only."""
    where = "" if not area else f" in {area}" if area.lower().startswith("area") else f" in area {area}"
    if passages is None:
        evidence = f"It alarmed again and again within minutes{where}"
    else:
        window = min(passages, 20)
        alarms = (recent & (1 << window) - 1).bit_count()
        evidence = f"It alarmed at {alarms} of its last {_counted(window, 'beacon')}{where}"
    return (
        f"Chance that the train's antenna is faulty: {percent(probability)}. "
        f"{evidence}, which faulty beacons or interference do not explain."
    )


def train_withdrawn(probability: float) -> str:
    return f"The train reads beacons again; the chance that its antenna is faulty is {percent(probability)}."


def train_silent(days: int) -> str:
    return f"The train has raised no run of alarms for {_counted(days, 'day')}."


def interference(line: str, probability: float) -> str:
    return (
        f"Interference along line {line} (chance {percent(probability)}). "
        "Its alarms are discounted, for beacons and trains alike, while it lasts."
    )


def closed_by(report: Report) -> str:
    found = {
        "functional": "no fault",
        "intermittent": "an intermittent fault",
        "hard": "a hard failure",
        "faulty": "a fault",
    }[report.finding]
    done = "changed nothing" if report.action == "none" else f"{report.action} the unit"
    return f"The crew found {found} and {done}."
