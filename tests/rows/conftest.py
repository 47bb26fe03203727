import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    loopback = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    cluster = LocalCluster(n_workers=2, processes=True, scheduler_kwargs=loopback, **local)
    with cluster, Client(cluster) as client:
        yield client
