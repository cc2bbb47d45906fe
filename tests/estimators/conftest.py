import pytest
from dask.distributed import Client, LocalCluster


@pytest.fixture(scope="module")
def cluster():
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, **settings) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def client(cluster):
    """Work goes to this client only under `dask.config.set(scheduler=client)`."""
    with Client(cluster, set_as_default=False) as client:
        yield client
