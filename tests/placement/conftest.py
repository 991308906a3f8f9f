import numpy as np
import pytest

import bayesmob as bm
from bayesmob.study.examples import guiding_journeys


@pytest.fixture(scope="session")
def grid():
    """The guiding example's attendance at 30 places, with its sizes."""
    data = bm.line_attendance(guiding_journeys(), (np.arange(30) + 0.5) / 30)
    return data.assign(true_sizes=("journey", [150e3, 120e3, 30e3, 40e3]))
