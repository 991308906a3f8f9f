"""The report's figures, for notebooks. Each function returns a Matplotlib Figure.

All take ``width`` in inches, and lay their panels out to suit it.
"""

from bayesmob.report.plots.counters import counter_profiles, counter_totals, coverage, day_profile
from bayesmob.report.plots.estimates import trend, trips
from bayesmob.report.plots.streets import flow_map

__all__ = [
    "counter_profiles",
    "counter_totals",
    "coverage",
    "day_profile",
    "flow_map",
    "trend",
    "trips",
]
