"""Inspection of an asset that degrades through states: Bouillaut, François and Dubois."""
