"""The network's strips and map, and the evidence about one asset."""

from itertools import islice
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query

from beaconwatch.processing.calendar import Calendar
from beaconwatch.records import AssetKind, format_time
from beaconwatch.web.access import READ
from beaconwatch.web.context import Service
from beaconwatch.web.dashboard import network
from beaconwatch.web.dashboard.evidence import Evidence
from beaconwatch.web.dashboard.survey import Survey, Surveyor, Surveys
from beaconwatch.web.routes.assets import BeaconState, TrainState, get_beacon, get_train

router = APIRouter(prefix="/ui", include_in_schema=False, dependencies=[READ])

MOST_FOUND = 12
Limit = Annotated[int, Query(ge=1, le=2000)]


@router.get("/network")
def network_view(
    surveys: Surveys, area: str | None = None, line: str | None = None, limit: Limit = 25
) -> dict[str, Any]:
    """`limit` bounds the lines or, given a `line`, its beacons, which come most suspect first."""
    survey = surveys.latest()
    beacons, wanted = survey.beacons, np.ones(len(survey.beacons), bool)
    for field, name, names in (("area", area, survey.areas), ("line", line, survey.lines)):
        if name is not None:
            wanted &= beacons[field] == names.rows.get(name, len(names))
    chosen = np.flatnonzero(wanted)
    lines, line_of = network.worst_lines(survey, chosen), beacons["line"][chosen]
    listed = network.along_line(survey, chosen) if line is not None else chosen[:0]
    suspicion = np.where(network.is_above(beacons[listed], network.SUSPECT), beacons["faulty"][listed], 0)
    trains = sorted((-train.faulty, name) for name, train in survey.trains.items() if train.faulty >= network.SUSPECT)
    return {
        "counts": network.count(beacons.take(chosen)) | {"trains": len(survey.trains), "lines": len(lines)},
        "strips": [network.strip(survey, chosen[line_of == row]) for row in lines[:limit]],
        "beacons": [survey.describe(position) for position in listed[np.argsort(-suspicion, kind="stable")][:limit]],
        "more": max(len(lines), len(listed)) > limit,
        "map": network.network_map(survey, chosen),
        "trains": [{"train": name, "probability": -faulty} for faulty, name in trains[:MOST_FOUND]],
        **survey.choices(),
    }


@router.get("/search")
def search(surveys: Surveys, q: Annotated[str, Query(min_length=1)]) -> list[dict[str, Any]]:
    """Assets whose id holds `q`, an exact match first."""
    survey, q = surveys.latest(), q.strip()
    text = q.casefold()
    trains = islice((name for name in survey.trains if text in name.casefold()), MOST_FOUND)
    beacons = islice(
        (name for names in survey.names for name in names.names[1:] if text in name.casefold()), MOST_FOUND
    )
    candidates = [("train", q), ("beacon", q), *(("train", name) for name in trains), *(("beacon", b) for b in beacons)]
    return list(filter(None, (_found(survey, *asset) for asset in dict.fromkeys(candidates))))[:MOST_FOUND]


def _found(survey: Survey, kind: str, asset: str) -> dict[str, Any] | None:
    if kind == "train":
        return {"train": asset, "probability": survey.trains[asset].faulty} if asset in survey.trains else None
    return None if (position := survey.find(asset)) is None else survey.describe(position)


def _survey_with(surveys: Surveyor, kind: AssetKind, asset: str) -> Survey:
    """The asset may be newer than the survey that is being shared."""
    survey = surveys.latest()
    return survey if _found(survey, kind, asset) else surveys.latest(fresh=True)


@router.get("/asset")
def asset_state(service: Service, surveys: Surveys, kind: AssetKind, asset: str) -> BeaconState | TrainState | None:
    """The id goes in the query, since a browser rewrites some ids in a path."""
    survey = _survey_with(surveys, kind, asset)
    if kind == "train":
        return get_train(service, asset) if asset in survey.trains else None
    return None if survey.find(asset) is None else get_beacon(service, asset)


@router.get("/evidence")
def evidence(
    service: Service, surveys: Surveys, kind: AssetKind, asset: str, until: Annotated[int, Query(ge=0)] = 2**62
) -> dict[str, Any]:
    """The grid up to `until`, in milliseconds, and a train's count for the service day."""
    survey = _survey_with(surveys, kind, asset)
    grid = Evidence(service, survey, until).grid(kind, asset)
    if kind == "train":
        since = Calendar(service.config.service).start_of_day(survey.clock)
        grid["today"] = Evidence(service, survey, 2**62).day_count(asset, since) | {"since": format_time(since)}
    return grid
