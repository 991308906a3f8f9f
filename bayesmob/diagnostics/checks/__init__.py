"""Checks of a fit's assumptions, each with a verdict, a number, a remedy and a figure."""

from bayesmob.diagnostics.checks.result import Check, Checks
from bayesmob.diagnostics.checks.run import check

__all__ = ["Check", "Checks", "check"]
