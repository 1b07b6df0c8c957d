"""When sending a crew costs least."""
