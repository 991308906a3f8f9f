import numpy as np
import pytest
from scipy import stats

import bayesmob as bm


@pytest.fixture(scope="module")
def days():
    return bm.guiding_example([0.9, 0.53, 0.1], days=4, variation=0.1)


def heights(ax):
    """The total height of the stacked bars in each of the 24 steps."""
    return np.reshape([bar.get_height() for bar in ax.patches], (-1, 24)).sum(axis=0)


def test_hidden_counts_stack_up_to_the_counts(days):
    second_day = bm.paper.plot_hidden_counts(days).axes[1]
    np.testing.assert_allclose(heights(second_day), days.counts[1, :, 1])


def test_the_split_stacks_up_to_the_expected_counts(days):
    fit = bm.fit_mle(days)
    (ax,) = bm.paper.plot_split(fit).axes
    np.testing.assert_allclose(heights(ax), fit.expected().isel(day=0, counter=1))


def test_lines_show_the_data(days):
    def first_line(fig):
        return fig.axes[0].lines[0].get_ydata()

    attendance = days.attendance.sel(journey="LR")
    for drawn, expected in [
        (bm.paper.plot_sizes(days), days.true_sizes.sel(journey="LR")),
        (bm.paper.plot_attendance_by_hour(days), attendance[:, 1]),
        (bm.paper.plot_attendance_by_place(days), attendance[8, ::-1]),
        (bm.paper.plot_activities(), stats.beta.pdf(np.linspace(0, 1, 201), 2, 5)),
    ]:
        np.testing.assert_allclose(first_line(drawn), expected)


def test_a_users_name_is_drawn_as_text():
    trip = bm.Journey(r"$\oops$", 0, 1, departure=stats.norm(8, 1), speed=2)
    paths = bm.paper.plot_trips(bm.simulate_trips(trip, 3, seed=1))
    assert paths.axes[0].lines[0].get_ydata().tolist() == [0, 1]
    for fig in (paths, bm.paper.plot_flux(bm.line_flux(trip, [0, 1], [7, 8]))):
        assert fig._repr_png_().startswith(b"\x89PNG")


def test_a_figure_says_what_it_lacks(days):
    with pytest.raises(bm.InputError, match="'true_sizes'"):
        bm.paper.plot_sizes(days.drop_vars("true_sizes"))
    with pytest.raises(bm.InputError, match="hour 30"):
        bm.paper.plot_attendance_by_place(days, hours=[30])
