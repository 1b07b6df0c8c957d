"""A simulated railway: a timetable, its beacons and units, their faults and their crews."""
