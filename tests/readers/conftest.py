import pytest

from dblock import as_graph


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def save(content, name="edges.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(saved):
    """The graph in a file with this content."""
    return lambda content, name="edges.csv", **options: as_graph(saved(content, name), **options)


@pytest.fixture
def small_blocks(monkeypatch):
    """Cut even a small file into many shares, blocks and batches."""
    monkeypatch.setattr("dblock.readers.text.lines.BLOCK_BYTES", 1500)
    monkeypatch.setattr("dblock.readers.text.sniffing.SAMPLE_ROWS", 20)
    for module in (
        "text.table",
        "matrices.arrays",
        "matrices.numpy_files",
        "edges.arrow_files",
        "edges.frames",
        "source",
    ):
        monkeypatch.setattr(f"dblock.readers.{module}.BATCH_ENTRIES", 500)
    monkeypatch.setattr("dblock.graph.build.batches.BATCH_ENTRIES", 500)
