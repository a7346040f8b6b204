import os

import pytest
from hypothesis import HealthCheck, settings

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def _shared_client():
    from tests.clusters import local_client

    with local_client(2, set_as_default=False) as client:
        yield client


@pytest.fixture
def on_cluster(_shared_client):
    """``with on_cluster():`` runs a block on two worker processes, started once for all tests."""
    import dask

    return lambda: dask.config.set(scheduler=_shared_client)


@pytest.fixture
def small_slabs(monkeypatch):
    """Cut even a small graph into many slabs."""
    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", 2**13)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run ``dblock ARGUMENTS`` in this process, in an empty folder."""
    from subprocess import CompletedProcess

    from dblock.cli import run

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        return CompletedProcess(arguments, code, *capsys.readouterr())

    return call
