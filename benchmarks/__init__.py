"""`make bench`. Each module's `measure()` gives rows of: work, measured, yardstick, target, and whether it is met."""
