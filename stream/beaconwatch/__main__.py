from beaconwatch.cli.main import main

main()
