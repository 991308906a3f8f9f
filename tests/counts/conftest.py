import numpy as np
import pandas as pd
import pytest

from bayesmob.counts import read_counts


@pytest.fixture
def truth():
    """Hourly counts at two sites from 12 to 14 June 2024, on the local clock."""
    times = pd.date_range("2024-06-12", periods=72, freq="h", name="time")
    profile = 0.05 + np.sin(np.pi * times.hour.to_numpy() / 24) ** 4
    counts = np.random.default_rng(0).poisson(np.outer(profile, [300, 120]))
    return pd.DataFrame(counts, times, ["Neutor", "Hafen"])


@pytest.fixture
def channels(truth):
    """``truth`` in long form, each count cut into two directions."""
    long = truth.reset_index().melt("time", var_name="site", value_name="all")
    long["in"] = np.random.default_rng(1).binomial(long["all"], 0.6)
    return long.assign(out=long["all"] - long["in"])


@pytest.fixture
def write(tmp_path):
    def write(content, name="counts.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=content.index.name is not None)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    """Read text, bytes or a DataFrame by way of a file, or else paths as they are."""

    def read(source, timezone="Europe/Berlin", **options):
        if isinstance(source, str | bytes | pd.DataFrame):
            source = write(source)
        return read_counts(source, timezone=timezone, **options)

    return read


@pytest.fixture
def same():
    """Assert that a dataset holds exactly the counters and hourly counts of a wide table."""

    def same(data, expected):
        assert sorted(data["counter"].values) == sorted(expected.columns)
        counts = data["counts"].sel(counter=list(expected.columns))
        times = data["day"].values[:, None] + data["step"].values.astype("timedelta64[h]")
        found = pd.DataFrame(counts.values.reshape(times.size, -1), times.ravel()).dropna(how="all")
        assert list(found.index) == list(expected.index)
        np.testing.assert_array_equal(found, expected)

    return same
