import io

import pandas as pd
import pytest
import xarray as xr

from bayesmob.cli import main
from bayesmob.counts import read_counts
from bayesmob.counts.options import ReaderOptions


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(["counts", *map(str, arguments)])
        return stopped.value.code, *capsys.readouterr()

    return run


def test_it_says_what_it_understood(run, write, truth):
    code, out, err = run(write(truth.assign(rain=3)), "--timezone", "Europe/Berlin")
    assert (code, err) == (0, "")
    for fact in ("column 'time'", "2 counters", "2024-06-12 to 2024-06-14", "100.0%", "'rain'"):
        assert fact in out


def test_standard_output_is_only_the_csv_and_reads_back(run, write, read):
    times = pd.date_range("2024-10-27", periods=25, freq="h", tz="Europe/Berlin", name="time")
    table = pd.DataFrame(
        {"=SUM(A1)": range(25), "-1, Hafen": 7, "@Brücke": [None, *range(24)]}, times
    )
    path = write(table)
    code, out, err = run(path, "--timezone", "Europe/Berlin", "--csv", "-")
    assert code == 0
    assert "3 counters" in err
    assert out.splitlines()[:4] == [
        "time,counter,count",
        "2024-10-27T00:00:00+02:00,'=SUM(A1),0",
        '2024-10-27T00:00:00+02:00,"\'-1, Hafen",7',  # flagged as stuck, and written as read
        "2024-10-27T00:00:00+02:00,'@Brücke,",
    ]
    xr.testing.assert_equal(read(write(out, "again.csv")), read(path))


def test_options_reach_the_reader(run, write, truth, tmp_path):
    options = ["--exclude", "Hafen", "--end", "2024-06-12", "--step-minutes", "60"]
    assert run(write(truth), "--timezone", "UTC", *options, "--csv", tmp_path / "out.csv")[0] == 0
    assert pd.read_csv(tmp_path / "out.csv")["count"].tolist() == truth["Neutor"][:24].tolist()


def test_mistakes_give_one_message_and_code_2(run, write, truth):
    path = write(truth)
    for arguments, message in [
        (["--timezone", "Berlin"], "Europe/Berlin"),
        (["--timezone", "UTC", "--day-start", "30"], "day_start"),
        (["--timezone", "UTC", "--csv", path], "overwrite"),
    ]:
        code, out, err = run(path, *arguments)
        assert (code, out) == (2, "")
        assert message in err


def test_every_option_has_a_flag_and_is_documented(run, repository):
    usage, page = run("--help")[1], (repository / "docs" / "input-files.md").read_text("utf-8")
    for name in ReaderOptions.model_fields:
        assert f"--{name.replace('_', '-')} " in usage
        assert f"`{name}`" in page


@pytest.mark.slow
def test_published_files_give_the_expected_counts(run, shared_data):
    for case in pd.read_csv(shared_data / "expected-counts.csv").itertuples():
        out = run(shared_data / case.file, "--timezone", case.timezone, "--csv", "-")[1]
        rows = "\n".join(line for line in out.splitlines() if line.startswith((case.day, "time,")))
        day = pd.read_csv(io.StringIO(rows))
        found = day["count"].sum(), day["count"][day["time"].str[11:13] == "08"].sum()
        assert found == (case.passages_day, case.passages_0800), case.file


@pytest.mark.slow
def test_the_muenster_folder_has_23_sites(shared_data):
    data = read_counts(shared_data / "muenster" / "counts", timezone="Europe/Berlin")
    assert data.sizes["counter"] == len(set(data["site"].values)) == 23
    assert data["counts"].notnull().mean(["day", "step"]).min() > 0.8
