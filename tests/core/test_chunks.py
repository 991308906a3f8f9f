import sys

import numpy as np
import pytest
import xarray as xr

import bayesmob as bm
from bayesmob._work import map_tasks, require_memory


@pytest.mark.filterwarnings("ignore:.*Zarr format 3", "ignore:.*Zarr V3")
@pytest.mark.parametrize("store", ["zarr", "netcdf"])
def test_dask_backed_data_gives_the_same_fit_and_a_lazy_split(poisson, tmp_path, store):
    data = poisson(days=10)
    if store == "zarr":
        data.to_zarr(tmp_path / "data", consolidated=False)
        lazy = xr.open_zarr(tmp_path / "data", chunks={"day": 10}, consolidated=False).chunk(day=3)
    else:
        bm.save_dataset(data, tmp_path / "data")
        lazy = xr.open_dataset(tmp_path / "data", engine="h5netcdf").chunk(day=3)
    with lazy:
        fit, whole = bm.fit_mle(lazy), bm.fit_mle(data)
        xr.testing.assert_allclose(fit.intervals(), whole.intervals())
        assert fit.split().chunks is not None
        np.testing.assert_allclose(fit.split(), whole.split())


def test_work_too_large_for_memory_is_refused_with_the_estimate():
    with pytest.raises(bm.InputError, match=r"Routing needs about 1,000,000\.0 GB.*Use less"):
        require_memory(1e15, "Routing", "Use less.")


def test_a_missing_extra_gives_the_command_that_installs_it(poisson, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(bm.InputError, match="pip install"):
        bm.fit_mle(poisson(), scheduler="tcp://127.0.0.1:8786")


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as local:
        yield local


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_cluster_gives_the_local_result_even_if_a_worker_dies(poisson, cluster, tmp_path):
    data = poisson(days=12).chunk(day=2)
    remote = bm.fit_mle(data, scheduler=cluster.scheduler_address)
    xr.testing.assert_identical(remote.sizes, bm.fit_mle(data).sizes)

    marker = tmp_path / "died"

    def square_or_die(number):
        import os

        if number == 3 and not marker.exists():
            marker.touch()
            os._exit(1)
        return number**2

    results = map_tasks(
        square_or_die, range(8), total=8, description="", scheduler=cluster.scheduler_address
    )
    assert list(results) == [number**2 for number in range(8)]
    assert marker.exists()
