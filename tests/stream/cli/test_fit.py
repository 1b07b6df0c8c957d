import pytest


def test_the_circuit_breakers_of_relifes_guide(cli, public_data):
    fit = cli("fit", public_data / "lifetimes" / "circuit_breaker.csv", "--json").json
    assert (fit["shape"], 1 / fit["scale"]) == pytest.approx((3.72675, 0.0123233), rel=5e-6)
    assert "factor" not in fit


@pytest.mark.parametrize(
    ("name", "kijima", "expected"),
    [("aircraft_aircon", 1, (1.1976, 84.27, 0.1344)), ("mettas_zhao_six_systems", 2, (1.3580, 1165.98, 0.5517))],
)
def test_published_repairable_systems(cli, public_data, name, kijima, expected):
    fit = cli("fit", public_data / "lifetimes" / f"{name}.csv", "--kijima", kijima, "--json").json
    assert (round(fit["shape"], 4), round(fit["scale"], 2), round(fit["factor"], 4)) == expected
    assert "every maintenance factor" in fit["warnings"][0]


def test_a_french_export_gives_the_same_fit(cli, tmp_path):
    (plain := tmp_path / "plain.csv").write_text("time,event,entry\n10.5,1,0\n22,1,3\n31,0,0\n17,1,0\n")
    (french := tmp_path / "french.csv").write_text(
        "Vécu;Panne;Entrée\n10,5;oui;\n22;oui;3\n31;non;\n17;oui;\n", "cp1252"
    )
    fit = cli("fit", french, "--column", "time=Vécu", "--json", "--out", tmp_path / "out").json
    assert fit["shape"] == cli("fit", plain, "--json").json["shape"]
    assert (tmp_path / "out" / "survival.svg").exists()


def test_repeated_failures_without_kijima_are_renewals(cli, tmp_path):
    (systems := tmp_path / "systems.csv").write_text("system,time,event\na,10,1\na,32,1\nb,17,1\nb,48,0\n")
    (spells := tmp_path / "spells.csv").write_text("time,event\n10,1\n22,1\n17,1\n31,0\n")
    fit = cli("fit", systems, "--json").json
    assert fit["shape"] == pytest.approx(cli("fit", spells, "--json").json["shape"])
    assert "as good as new" in fit["warnings"][0]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("time,event\n5,1\nsoon,1\n7,1\n", [], "row 3"),
        ("time,event\n5,1\n-6,1\n7,1\n", [], "row 3"),
        ("time,event,entry\n5,1,0\n6,1,9\n", [], "row 3: entry"),
        ("time,event\n5,0\n6,0\n", [], "at least 2 failures"),
        ("time,event\n", [], "at least 2 failures"),
        ("time,event\n", ["--kijima", 1], "at least 2 failures"),
        ("time\n5\n6\n", [], "no column for event"),
        ("time,event,entry\n5,1,1\n9,1,0\n", ["--kijima", 1], "takes no entry"),
        ("time,event\n5,1\n9,1\n", ["--kijima", 3], "--kijima"),
    ],
)
def test_impossible_input_is_named(cli, tmp_path, text, options, cause):
    (file := tmp_path / "lives.csv").write_text(text)
    result = cli("fit", file, *options)
    assert (result.status, cause in result.err) == (2, True), result.err
