"""Which asset is at fault, from the alarms of trains at beacons."""
