"""The experiments and figures of the paper, on its guiding example.

R. Azaïs, A. Marion and F. Patout, *Macroscopic Activity-Based Modeling of Urban Active Mobility*.
Each experiment returns a result that prints its finding and has a ``.plot()``.
"""

from bayesmob.paper.ellipsoids import ellipsoid_slices, placement_strategies
from bayesmob.paper.estimates import consistency, em_convergence
from bayesmob.paper.figures import (
    plot_activities,
    plot_attendance_by_hour,
    plot_attendance_by_place,
    plot_flux,
    plot_hidden_counts,
    plot_sizes,
    plot_split,
    plot_trips,
)
from bayesmob.study.examples import guiding_journeys

__all__ = [
    "consistency",
    "ellipsoid_slices",
    "em_convergence",
    "guiding_journeys",
    "placement_strategies",
    "plot_activities",
    "plot_attendance_by_hour",
    "plot_attendance_by_place",
    "plot_flux",
    "plot_hidden_counts",
    "plot_sizes",
    "plot_split",
    "plot_trips",
]
