import numpy as np
import pytest

import bayesmob as bm

SIZES = [150_000, 120_000, 30_000, 40_000]


@pytest.fixture(scope="module")
def example():
    return bm.guiding_example()


def test_it_has_the_papers_layout_and_its_sizes_are_recovered(example):
    assert dict(example.sizes) == {"journey": 4, "step": 24, "counter": 50}
    assert example.journey.values.tolist() == ["LR", "RL", "RU", "UL"]
    assert example.true_sizes.values.tolist() == SIZES
    fit = bm.fit_mle(example)
    np.testing.assert_allclose(fit.sizes, SIZES, rtol=0.03)
    assert fit.kind == "fisher"


def test_it_is_as_the_papers_captions_describe(example):
    passages = example.attendance * example.true_sizes
    shares = (passages / passages.sum("journey")).sel(journey="LR")
    assert shares.sel(step=8).where(example.position < 0.98).min() > 0.5
    assert shares.sel(step=18).max() < 1e-6


def test_the_seed_decides_counters_and_counts(example):
    assert bm.guiding_example(50, 1).identical(example)
    assert not bm.guiding_example(50, 2).position.equals(example.position)


def test_learned_attendance_is_a_noisy_version_from_other_days(example):
    learned = bm.guiding_example(attendance="empirical")
    assert learned.counts.equals(example.counts)
    assert learned.sizes["labelled_day"] == 300
    assert 0 < abs(learned.attendance - example.attendance).max() < 1e-3
    assert not (learned.labelled_counts == learned.hidden_counts).all(learned.attendance.dims).any()


def test_single_trips_come_with_the_trip_sample():
    sizes = np.array([[900, 800, 0, 100], [50, 60, 70, 80]])
    data = bm.guiding_example(np.array([0.2, 0.5, 0.8]), sizes=sizes, counts="trips")
    np.testing.assert_array_equal(data.true_sizes, sizes)
    assert (data.hidden_counts.sum("step") <= data.true_sizes).all()
    assert "trips" in bm.fit_mle(data).kinds


@pytest.mark.parametrize(
    "options", [{"counters": 0}, {"counters": 2.5}, {"days": 0}, {"counts": "x"}, {"seed": "one"}]
)
def test_errors_name_the_option(options):
    with pytest.raises(bm.InputError, match=next(iter(options))):
        bm.guiding_example(**options)
