import numpy as np
import pytest
import xarray as xr

import bayesmob as bm

LINE = """
format = 1
sources = ["Counted by the city."]

[line]
speed = 15
positions = { Bridge = 1.0, Park = 2.5, Planned = 2.0 }

[line.journeys.out]
origin = 0
destination = { distribution = "uniform", low = 0, high = 4 }
departure = { distribution = "normal", mean = 8, sd = 3 }

[line.journeys.back]
origin = { distribution = "uniform", low = 0, high = 4 }
destination = 0
departure = { distribution = "normal", mean = 17, sd = 3 }
"""
COUNTS = '[counts]\nfiles = "counts.csv"\ntimezone = "Europe/Berlin"\n'


def study(folder, text, **options):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return bm.read_study(folder, **options)


def test_the_shipped_study_is_the_guiding_example(repository):
    data = bm.read_study(repository / "models/guiding-example").data
    xr.testing.assert_equal(data, bm.guiding_example())


def test_a_line_takes_counts_from_files_by_name(counts_file, tmp_path):
    data = study(tmp_path, LINE + COUNTS, data=counts_file.parent).data
    assert data["position"].to_series().to_dict() == {"Bridge": 1.0, "Park": 2.5}
    read = bm.read_counts(counts_file, timezone="Europe/Berlin")
    np.testing.assert_array_equal(data["counts"], read["counts"])
    assert "'Planned' have a position but no count" in data.attrs["notes"]
    assert data.attrs["sources"] == "Counted by the city."
    with pytest.raises(bm.InputError, match="'Park' have counts but no position"):
        _ = study(tmp_path, LINE.replace("Park", "Pier") + COUNTS, data=counts_file.parent).data


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINE.replace("format = 1", ""), "'format' is missing"),
        (LINE.replace("format = 1", "format = 2"), "upgrade bayesmob"),
        (LINE.replace("speed", "sped"), "'line.sped' is not known"),
        (LINE.replace("sd = 3", "sd = -3", 1), r"line\.journeys\.out\.departure"),
        (LINE.replace('"normal"', '"__import__"', 1), r"line\.journeys\.out\.departure"),
        (LINE + "[fit]\nmodel = 'magic'\ndraws = 0", r"(?s)2 problems.*fit\.model.*fit\.draws"),
        (LINE + "[fit.hierarchical]\ngain = false", "'hierarchical.gain' is not a switch"),
        (LINE + "[town]", "exactly one of"),
        ("format = 1\n[town]\n" + COUNTS, r"remove \[counts\]"),
        ("format = = 1", "line 1"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_a_mistake_names_its_key(tmp_path, text, message):
    with pytest.raises(bm.InputError, match=message):
        study(tmp_path, text)


def test_a_study_without_counts_cannot_be_fitted(tmp_path):
    with pytest.raises(bm.InputError, match=r"Add a \[counts\] table"):
        study(tmp_path, "\ufeff" + LINE).run(tmp_path / "out")
