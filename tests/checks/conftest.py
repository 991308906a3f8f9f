import numpy as np
import pytest

import bayesmob as bm

SIZES = [15_000, 12_000, 3_000, 4_000]


@pytest.fixture(scope="session")
def sound():
    """Three days of Poisson counts at twelve counters."""
    return bm.guiding_example(12, days=3, sizes=SIZES)


@pytest.fixture(scope="session")
def mean(sound):
    return np.broadcast_to(np.tensordot(SIZES, sound["attendance"].values, 1), (3, 24, 12))


@pytest.fixture(scope="session")
def counted(sound):
    return lambda counts: sound.assign(counts=sound["counts"].copy(data=counts))
