import os

import dask
import pytest
from hypothesis import HealthCheck, settings

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
# The tests' clusters are mostly idle, and would spend half a core on watching themselves.
os.environ |= {
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "10s",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "5s",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}
dask.config.refresh()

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


@pytest.fixture(scope="session")
def s3_gate_and_environment():
    from tests.s3 import s3_server

    with s3_server() as started:
        yield started


@pytest.fixture(scope="session")
def separate(tmp_path_factory, s3_gate_and_environment):
    """A scheduler and two workers in other folders, which can reach the tests' S3 server."""
    from tests.clusters import SeparateCluster

    with SeparateCluster(tmp_path_factory.mktemp("cluster"), **s3_gate_and_environment[1]) as own:
        yield own


@pytest.fixture
def edges(tmp_path):
    """An edge list of three planted clusters."""
    from scipy import sparse

    from tests.graphs import planted

    matrix = sparse.coo_array(planted(300, 3, 20, mixing=0.3)[0])
    lines = (f"n{row},n{column}\n" for row, column in zip(*matrix.coords, strict=True))
    (tmp_path / "edges.csv").write_text("source,target\n" + "".join(lines))
    return tmp_path / "edges.csv"


@pytest.fixture
def on_cluster(_shared_client):
    """``with on_cluster():`` runs a block on two worker processes, started once for all tests."""
    return lambda: dask.config.set(scheduler=_shared_client)


@pytest.fixture
def small_slabs(monkeypatch):
    """Cut even a small graph into many slabs."""
    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", 2**13)


@pytest.fixture
def small_spools(monkeypatch):
    """Put even a small table in mapped files, and read it in many pieces and ranges."""
    for name, size in {
        "graph.spool.HELD_BYTES": 200,
        "graph.spool.PIECE_BYTES": 1000,
        "graph.spool.GATHERED_BYTES_PER_ROW": 4,
        "graph.id_ranges.LEAST_STEP_BYTES": 10_000,
        "readers.nodes.spooling.BATCH_BYTES": 3000,
        "readers.text.lines.BLOCK_BYTES": 1500,
        "runtime.mapped.FIRST_FILE_BYTES": 4096,
    }.items():
        monkeypatch.setattr(f"dblock.{name}", size)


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
