"""Studies that an engineer runs on their own case: from a TOML file and flags to tables, plots and a report."""
