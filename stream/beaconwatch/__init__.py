"""Beaconwatch: fault diagnosis and maintenance orders for railway beacons and train antennas."""
