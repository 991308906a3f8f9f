import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmob as bm
from bayesmob.dataset import step_coords

PASSAGES = {"work": 3000, "education": 800, "shopping": 1200, "leisure": 400}


def blank(days=7, counters=("a", "b")):
    return xr.Dataset(
        {"counts": (("day", "step", "counter"), np.zeros((days, 24, len(counters))))},
        coords={
            "day": pd.date_range("2024-06-03", periods=days),
            "counter": list(counters),
            **step_coords(range(25)),
        },
        attrs={"timezone": "Europe/Berlin"},
    )


@pytest.fixture(scope="session")
def blank_counts():
    return blank


@pytest.fixture(scope="session")
def simulated():
    """Counts that follow the cycling schedules, and the passages behind them."""

    def simulate(days=7, counters=("a", "b"), dispersion=1, shift=0.0):
        counts = blank(days, counters)
        data = bm.schedule_attendance(counts, bm.default_schedules("bike").shifted(shift))
        truth = data["purpose"].copy(data=[float(PASSAGES[name]) for name in data.purpose.values])
        mean = xr.dot(data["attendance"].sel(day_type=data["type_of_day"]), truth, dim="journey")
        mean = mean.transpose("day", "step", "counter").values
        drawn = dispersion * np.random.default_rng(1).poisson(mean / dispersion)
        return counts.copy(data={"counts": drawn.astype(float)}), truth.reset_coords(drop=True)

    return simulate
