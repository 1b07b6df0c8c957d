import json
from dataclasses import dataclass, field

import numpy as np
import pytest

from beaconwatch.reporting import Chart, Series, Table
from beaconwatch.studies.output import Result, flattened, load_study, present
from beaconwatch_engine.errors import InputError


@dataclass
class Fan:
    spares: int = 1
    name: str = "fan"


@dataclass
class Case:
    years: float
    fan: Fan = field(default_factory=Fan)
    others: list[Fan] = field(default_factory=list)


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text("years = 20\n[[others]]\nspares = 4\n")
    return tmp_path / "case.toml"


def test_flags_lie_over_settings_and_those_over_the_file(case):
    settings = ["fan.spares=7", "fan.name=big fan", "others.1.spares = 5"]
    study = load_study(Case, case, {"years": None, "fan.spares": 0}, settings)
    assert study == Case(20, Fan(0, "big fan"), [Fan(5)])
    assert flattened(study)["others.1.spares"] == 5


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("years", "KEY=VALUE"),
        ("years.first=1", "`years` has no part `first`"),
        ("others.2.spares=1", "`others` has no part `2`"),
        ("fan.spare=1", "unknown key `fan.spare`"),
        ("years=many", "years"),
    ],
)
def test_a_bad_setting_is_named(case, setting, message):
    with pytest.raises(InputError, match=message):
        load_study(Case, case, settings=[setting])


RESULT = Result(
    "Fans",
    "One is enough.",
    {"cost": np.float64(2.5)},
    {"costs": Table("Costs", ["fan_name", "cost"], [("=<b>", np.float64(np.nan)), *[("x", np.int64(1))] * 70])},
    {"cost": Chart("Cost", [Series("cost", [1, 2], [3, 4])])},
    warnings=["Few histories."],
)


def test_json_and_files_hold_every_row(tmp_path, capsys):
    present(RESULT, True, tmp_path / "out")
    shown = json.loads(capsys.readouterr().out)
    assert (shown["cost"], shown["warnings"], len(shown["costs"])) == (2.5, ["Few histories."], 71)
    assert shown["costs"][0] == {"fan_name": "=<b>", "cost": None}
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"costs.csv", "cost.svg", "report.html"}
    assert (tmp_path / "out" / "costs.csv").read_text().splitlines()[:3] == ["fan_name,cost", "'=<b>,", "x,1"]
    assert "Warning: Few histories." in (tmp_path / "out" / "report.html").read_text()


def test_a_long_table_says_that_it_was_cut(capsys):
    present(RESULT, False, None)
    out, err = capsys.readouterr()
    assert "first 60 of 71 rows" in out and out.endswith("One is enough.\n")
    assert err == "Warning: Few histories.\n"
