import csv
from pathlib import Path

import openpyxl
import pytest

from beaconwatch_engine.spares import rate_from_interval, rate_upper_bound

EXAMPLES = Path(__file__).parents[3] / "examples"
DEPOT = "--units", 5000, "--failure-rate", 1e-5, "--replenish", 120
ROWS = [
    ["site", "type", "units", "stock", "failure_rate", "price", "upkeep"],
    ["A", "relay", 500, 50, 1e-7, 10, 2],
    ["B", "relay", 500, 0, 1e-7, 10, 2],
    ["B", "=timer", 10, 1, 1e-6, 100, None],
]


def test_one_item(cli):
    found = cli("spares", "--units", 20, "--failure-rate", 1e-6, "--replenish", 24, "--recovery", 1, "--json").json
    assert (found["quota"], found["ten_percent_rule"]) == (2, 2)
    assert found["stockout_probability"] == pytest.approx(4.8e-4**2 / (1 + 4.8e-4 + 4.8e-4**2))


def test_a_depot_is_told_to_resupply_in_parallel(cli):
    refused = cli("spares", *DEPOT)
    assert refused.status == 2 and "no quota is enough" in refused.err and "the quota is 17" in refused.err
    assert cli("spares", *DEPOT, "--supply", "parallel", "--json").json["quota"] == 17
    assert cli("spares", *DEPOT, "--supply", "parallel", "--recovery", 1, "--json").json["quota"] == 11


def test_the_example_is_table_1(cli):
    items = cli("spares", EXAMPLES / "spares-relays.toml", "--json").json["items"]
    assert [(item["ten_percent_rule"], item["quota"]) for item in items] == [(2, 2), (2, 1), (2, 1), (50, 2), (1, 2)]


def test_sources_of_the_rate_rank_as_in_the_paper(cli):
    ranked = [
        ("given", ["failure_rate=5e-6"], 5e-6),
        ("observed", ["failures=2", "unit_hours=1e6"], rate_upper_bound(2, 1e6)),
        ("manufacturer", ["manufacturer_rate=1e-6"], 1e-6),
        ("literature", ["literature_rate=2e-6"], 2e-6),
        ("handbook", ["handbook_rate=3e-6"], 3e-6),
        ("interval", ["maintenance_interval=8760"], rate_from_interval(8760)),
    ]
    for best, (source, _, rate) in enumerate(ranked):
        settings = [f"--set={setting}" for _, settings, _ in ranked[best:] for setting in settings]
        found = cli("spares", "--units", 20, "--replenish", 24, *settings, "--json").json
        assert (found["rate_source"], found["failure_rate"]) == (source, rate)


def test_a_rows_own_source_beats_the_default_rate(cli):
    found = cli("spares", EXAMPLES / "spares-inventory.toml", "--failure-rate", 1, "--json").json
    sources = [item["rate_source"] for item in found["items"]]
    assert (sources[:4], found["warnings"]) == (["handbook", "observed", "manufacturer", "interval"], [])


@pytest.mark.parametrize("form", ["csv", "french.csv", "xlsx"])
def test_an_inventory_in_any_form(cli, tmp_path, form):
    path, mapping = tmp_path / f"stock.{form}", []
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in ROWS:
            book.active.append([f"'{cell}" if cell == "=timer" else cell for cell in row])
        book.save(path)
    elif form == "csv":
        path.write_text("\n".join(",".join("" if cell is None else str(cell) for cell in row) for row in ROWS))
    else:
        header = "Gare;Équipement;En service;Qté;λ;Prix unitaire;upkeep\n"
        rows = "A;relay;500;50;1,0E-07;10,00;2\nB;relay;500;0;1,0E-07;10,00;2\nB;=timer;10;1;0,000001;100;\n"
        path.write_text(header + rows, encoding="utf-16")
        mapping = ["--column", "stock=Qté"]
    found = cli("spares", "--inventory", path, "--replenish", 120, *mapping, "--json").json
    assert [(item["surplus"], item["shortfall"]) for item in found["items"]] == [(48, 0), (0, 2), (0, 1)]
    totals = "quota", "ten_percent_rule", "money_freed", "cost_of_shortfall", "upkeep_saved", "transferable"
    assert [found[name] for name in totals] == [6, 101, 480, 120, 92, 2]
    assert found["saving_on_ten_percent_rule"] == 2 * 480 - 100
    assert [(site["site"], site["shortfall"]) for site in found["sites"]] == [("A", 0), ("B", 3)]


def test_bad_rows_are_listed_and_the_rest_is_used(cli, tmp_path):
    rows = "type,units,failure_rate,stock,supply\n=a,20,1e-6,2,\n=a,5,1e-6,1,\nb,20,-1,1,\nc,20,,1,\n"
    (tmp_path / "stock.csv").write_text(rows + "d,5000,1e-3,9,single\ne,20,1e-6,,parallel\n")
    found = cli("spares", "--inventory", tmp_path / "stock.csv", "--replenish", 24, "--out", tmp_path, "--json").json
    assert sorted(row["row"] for row in found["rejected"]) == ["3", "4", "5"]
    assert ([item["quota"] for item in found["items"]], found["quota"], found["stock"]) == ([2, None, 2], 4, 2)
    for warning in ("d is left out of the totals", "no stock is given for 1 of 3", "rows left out: 3"):
        assert any(warning in text for text in found["warnings"])
    assert next(csv.DictReader((tmp_path / "items.csv").read_text().splitlines()))["type"] == "'=a"
    assert {"types.svg", "rejected.csv", "report.html"} <= {path.name for path in tmp_path.iterdir()}


def test_lookup_tables_cover_the_papers_hours_and_agree_with_table_1(cli):
    rows = cli("spares", "--lookup", "--json").json["lookup"]
    cells = {(row["replenish"], row["recovery"], row["units"]): row for row in rows}
    assert len({key[:2] for key in cells}) == 16
    assert (cells[24, 1, 20]["1e-06"], cells[24, 1, 20]["1e-07"], cells[120, 1, 500]["1e-07"]) == (2, 1, 2)
    assert cells[120, 1, 1000]["1e-05"] is None
    assert cli("spares", "--lookup", "--replenish", 24).out.count("Replenishment in 24 h") == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "`units` is missing"),
        (["--units", 5, "--replenish", 24], "`failure_rate` is missing"),
        (["--units", 5, "--replenish", 24, "--failures", 2], "`failures` needs `unit_hours`"),
        ([*DEPOT, "--failure-rate", -1], "`failure_rate` is -1"),
        ([*DEPOT, "--replenish", "nan"], "`replenish` is nan"),
        ([*DEPOT, "--units", 0], "`units` is 0"),
        ([*DEPOT, "--stock", -1], "stock"),
        ([*DEPOT, "--set", "suply=parallel"], "unknown key `suply`"),
        ([*DEPOT, "--supply", "parallel", "--failure-rate", 1000], "no stock of up to a million"),
        ([EXAMPLES / "spares-inventory.csv"], "use --inventory"),
        (["--inventory", EXAMPLES / "spares-relays.toml"], "spares-relays.toml"),
        ([EXAMPLES / "spares-relays.toml", "--set", "items.2.units=-3"], "item 2: `units` is -3"),
        ([EXAMPLES / "spares-relays.toml", "--lookup"], "cannot go with"),
    ],
)
def test_impossible_input_is_named(cli, arguments, message):
    result = cli("spares", *arguments)
    assert (result.status, result.out) == (2, "")
    assert message in result.err
