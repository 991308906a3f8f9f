"""Fits that the tests share. All have four journeys, so the model is compiled once."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmob as bm


@pytest.fixture(scope="session")
def guiding():
    return bm.guiding_example()


@pytest.fixture(scope="session")
def post(guiding):
    return bm.fit_bayes(guiding, seed=1)


@pytest.fixture(scope="session")
def apart():
    """Each journey has a step to itself, so its posterior is a gamma law."""
    attendance = np.eye(4)[:, :, None] * [0.1, 0.3]
    return xr.Dataset(
        {
            "attendance": (("journey", "step", "counter"), attendance),
            "counts": (("step", "counter"), [[0, 0], [1, 2], [11, 29], [990, 3010]]),
        },
        {"journey": list("abcd")},
    )


@pytest.fixture(scope="session")
def ragged():
    """Dated days of two types: one with gaps, one empty, one all zero, and a flagged count."""
    data = bm.guiding_example(12, days=5, sizes=[1500, 1200, 300, 400])[["counts", "attendance"]]
    types = xr.DataArray(["working", "non-working"], dims="day_type")
    seen = xr.DataArray([[1, 1, 1, 1], [1, 1, 1, 0]], dims=("day_type", "journey"))
    data = data.assign(attendance=data["attendance"] * seen).assign_coords(
        day=pd.date_range("2024-06-04", periods=5),
        day_type=types,
        type_of_day=("day", ["working"] * 4 + ["non-working"]),
        flag=xr.zeros_like(data["counts"], dtype="int8").variable,
    )
    counts, flag = data["counts"].values, data["flag"].values
    counts[1, :, :3], counts[2], counts[3] = np.nan, np.nan, 0
    mean = np.tensordot(
        [1500, 1200, 300, 0],
        data["attendance"].isel(day_type=1, drop=True).transpose("journey", ...),
        1,
    )
    counts[4] = np.random.default_rng(0).poisson(mean)
    counts[0, 8, 5], flag[0, 8, 5] = 10**6, 1
    return data


@pytest.fixture(scope="session")
def ragged_post(ragged):
    return bm.fit_bayes(ragged, seed=1)


@pytest.fixture(scope="session")
def az():
    from bayesmob.inference._compat import quiet

    with quiet():
        import arviz

    return arviz


@pytest.fixture(scope="session")
def pm(az):
    from bayesmob.inference._compat import quiet

    with quiet():
        import pymc

    return pymc
