from beaconwatch.cli.main import run

run()
