import numpy as np
import pytest
from scipy import stats

import bayesmob as bm


@pytest.fixture(scope="session")
def journey():
    """Make a journey from left to right in the morning, with any of its parts replaced."""
    left, right, morning = stats.beta(2, 5), stats.beta(5, 2), stats.norm(8, 1.5)

    def make(name="a", **parts):
        schedule = {} if "arrival" in parts else {"departure": morning}
        return bm.Journey(
            name, **{"origin": left, "destination": right, "speed": 2} | schedule | parts
        )

    return make


@pytest.fixture(scope="session")
def attendance():
    """One journey's attendance, as an array (step, counter)."""

    def compute(trip, positions, **options):
        return bm.line_attendance(trip, positions, trips=False, **options).attendance.values[0]

    return compute


@pytest.fixture(scope="session")
def assert_close():
    """Compare relative to the largest expected value, which must not be 0."""

    def check(actual, expected, tolerance=1e-6):
        assert np.max(expected) > 0
        np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.max(expected))

    return check
