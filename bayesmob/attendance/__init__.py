"""Builders of attendance: the chance that one trip passes a counter in a time step."""
