"""Checks, comparisons and validation of a fit."""
