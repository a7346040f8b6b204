"""A sound file is read, or named for what it is. It is not called damaged."""

import gzip

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from dblock import as_graph
from dblock.errors import InputError
from tests.readers.seen import both_ways, edges_of

MATRIX = sparse.csr_matrix([[0, 1, 0], [1, 0, 2], [0, 2, 0]], dtype=float)
EDGES = both_ways({("z", "a"): 1, ("a", "m"): 2})


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("lh.aparc.annot", np.arange(99, dtype=">i4").tobytes(), "a FreeSurfer annotation"),
        ("fod.mif.gz", gzip.compress(b"mrtrix image\ndim: 2,2,2\nEND\n\0\0"), "an MRtrix image"),
    ],
    ids=["annot", "mif"],
)
def test_a_file_of_another_kind_is_named(name, content, kind, saved):
    path = saved(content, name)
    with pytest.raises(InputError, match=kind):
        as_graph(path)
    with pytest.raises(InputError, match=kind):
        as_graph(saved("a,b\n"), nodes=path)


@pytest.mark.filterwarnings("ignore")
def test_anndata_with_a_categorical_index(tmp_path):
    cells = anndata.AnnData(np.zeros((3, 1)), obsp={"connectivities": MATRIX})
    cells.obs.index = pd.CategoricalIndex(["z", "a", "m"])
    cells.write_h5ad(path := tmp_path / "cells.h5ad")
    with h5py.File(path) as written:
        assert "codes" in written["obs/_index"]
    assert edges_of(as_graph(path)) == EDGES


def test_anndata_as_early_scanpy_wrote_it(tmp_path):
    with h5py.File(path := tmp_path / "cells.h5ad", "w") as cells:
        cells["obs"] = np.array([(b"z",), (b"a",), (b"m",)], [("index", "S1")])
        cells["var"] = np.array([(b"g",)], [("index", "S1")])
        graph = cells.create_group("uns/neighbors/connectivities")
        graph.attrs.update(h5sparse_format="csr", h5sparse_shape=MATRIX.shape)
        graph.update(data=MATRIX.data, indices=MATRIX.indices, indptr=MATRIX.indptr)
    assert edges_of(as_graph(path)) == EDGES
