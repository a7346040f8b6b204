import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dblock.runtime import copies
from dblock.runtime.broadcast import MOST_COPIES, Broadcaster
from dblock.runtime.scratch import Scratch
from dblock.storage import files

SIZE = 1000


@pytest.fixture(autouse=True)
def _fresh_worker():
    yield
    copies.forget()


@given(st.integers(0, 10**6), st.sampled_from([(), (3,)]), st.sampled_from(["?", "i4", "f8", "c8"]))
def test_any_version_is_right_wherever_it_is_read(seed, row, dtype):
    rng, sender, versions = np.random.default_rng(seed), Broadcaster(Scratch()), []
    array = rng.integers(2, size=(SIZE, *row)).astype(dtype)
    for _ in range(24):
        array[rng.integers(SIZE, size=rng.choice([0, 5, 50, 50, 2000]))] = rng.integers(3)
        versions.append((sender.send(array, 2), array.copy()))
        sent, expected = (
            versions[-1] if rng.random() < 0.7 else versions[rng.integers(len(versions))]
        )
        rows = rng.integers(SIZE - 100) + rng.integers(100, size=7)
        assert (sent[rows] == expected[rows]).all()
    for sent, expected in versions[::5]:
        assert (np.asarray(sent) == expected).all()
    assert len(copies.vectors) <= MOST_COPIES


def test_a_worker_reads_what_it_names_once_and_then_only_the_changes(monkeypatch):
    def counting(url, start, stop):
        read.append(stop - start)
        return read_bytes(url, start, stop)

    read, read_bytes, sender = [], files.read_bytes, Broadcaster(Scratch())
    monkeypatch.setattr(files, "read_bytes", counting)
    labels = np.arange(3200, dtype=np.int32)
    first = sender.send(labels, 2)  # in pages of 100
    assert first[np.array([250, 120])].tolist() == [250, 120]
    assert first[100:300].tolist() == list(range(100, 300))
    assert read == [200 * 4]
    labels[[150, 3000]] = -1
    assert sender.send(labels, 2)[149:152].tolist() == [149, -1, 151]
    assert read == [200 * 4, 8]
