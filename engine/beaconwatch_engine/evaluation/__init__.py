"""Scoring orders and beliefs against faults that are known."""
