import pytest

from beaconwatch.cli import register_reader as module
from beaconwatch.config import Config
from beaconwatch.records import Beacon
from beaconwatch_engine.errors import InputError


@pytest.mark.parametrize("large", [0, module.LARGE])
def test_another_process_reads_as_this_one_would(large, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(module, "LARGE", large)
    path = tmp_path / "beacons.csv"
    path.write_text("name,area,km\nB1,Nord,1.5\nB2,Sud,\nB1,Est,2\n")
    with module.register_reader(Config(), ["beacon=name"], path, None) as register:
        assert register() == [Beacon("B1", "Nord", km=1.5), Beacon("B2", "Sud")]
    assert "'B1' is listed above" in capsys.readouterr().err
    path.write_text("colour,size\nred,1\n")
    with pytest.raises(InputError, match="beacon"), module.register_reader(Config(), None, path, None) as register:
        register()
