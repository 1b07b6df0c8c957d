"""The mathematics of Beaconwatch: arrays in, arrays out; no I/O, clock or framework."""
