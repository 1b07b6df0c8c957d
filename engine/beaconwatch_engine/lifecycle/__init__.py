"""Availability and life-cycle cost of repairable redundant units, from a stochastic Petri net."""
