"""Real ``distributed`` clusters for tests, on the loopback address."""

from contextlib import contextmanager


@contextmanager
def local_client(workers, **options):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster, **options) as client,
    ):
        yield client
