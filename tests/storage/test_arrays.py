import dask.array
import numpy as np
import pytest

from dblock.storage.arrays import ZarrArray

VALUES = np.arange(60, dtype=np.float32).reshape(20, 3)
PAIRS = np.array([[19, 0], [7, 6]]), np.array([[2, 1], [0, -1]])
KEYS = [
    *np.s_[0, -1, 3:16, ::-3, 15:2, ..., None, [], [19, -20, 7, 7]],
    *(np.s_[:, 0], np.s_[..., 1], np.s_[4, 2], np.s_[2:18:5, [2, 0]], np.s_[:, None, 1:], ()),
    *(PAIRS, VALUES[:, 0] > 20, VALUES > 20),
]


@pytest.fixture
def stored(tmp_path):
    return ZarrArray.save(str(tmp_path / "values"), VALUES, 7)


@pytest.mark.parametrize("key", KEYS, ids=str)
def test_it_is_indexed_as_numpy_is(stored, key):
    np.testing.assert_array_equal(stored[key], VALUES[key], strict=True)


@pytest.mark.parametrize("key", [20, -21, [0, 20], (0, 3), 0.5], ids=str)
def test_an_index_out_of_range_is_refused(stored, key):
    with pytest.raises(IndexError):
        stored[key]


def test_other_libraries_take_it(stored):
    assert (stored.ndim, stored.size, stored.nbytes) == (2, 60, 240)
    np.testing.assert_array_equal(dask.array.from_array(stored).sum(axis=0), VALUES.sum(axis=0))
    np.testing.assert_array_equal(stored.T, VALUES.T)
    np.testing.assert_array_equal(list(stored), VALUES)


def test_an_index_may_be_of_a_type_too_narrow_for_the_length(tmp_path):
    long = ZarrArray.save(str(tmp_path / "long"), np.arange(300), 64)
    assert long[np.array([1, -2], np.int8)].tolist() == [1, 298]
