"""Depots' quotas of spares."""
