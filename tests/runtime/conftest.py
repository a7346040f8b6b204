import pytest

from tests.clusters import SeparateCluster
from tests.s3 import s3_server


@pytest.fixture(scope="session")
def s3_gate_and_environment():
    with s3_server() as started:
        yield started


@pytest.fixture(scope="session")
def separate(tmp_path_factory, s3_gate_and_environment):
    """A scheduler and two workers in other folders, which can reach the tests' S3 server."""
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
