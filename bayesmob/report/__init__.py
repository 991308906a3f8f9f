"""Figures, street flows and the HTML report."""
