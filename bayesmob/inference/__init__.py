"""Estimators of the number of trips of each journey type."""
