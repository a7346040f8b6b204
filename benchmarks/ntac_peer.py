"""NTAC, in an environment of its own: ``ntac_peer.py GRAPH.npz K|KNOWN.npy LABELS.npy``."""

import json
import sys
import time
from unittest.mock import patch

import numpy as np
from ntac import Ntac
from scipy import sparse

SEEDED_STEPS = 12


def unseeded(matrix, k):
    model = Ntac(data=matrix, labels=np.full(matrix.shape[0], "?", object))
    # Its check for CUDA raises on a machine that has none.
    with patch("ntac.unseeded.problem.is_cuda_available", return_value=False):
        model.solve_unseeded(max_k=k)
    return model.get_partition()


def seeded(matrix, known):
    model = Ntac(data=matrix, labels=np.where(known < 0, "?", known.astype(str)).astype(object))
    for _ in range(SEEDED_STEPS):
        model.step()
    return model.get_partition()


if __name__ == "__main__":
    graph_file, given, labels_file = sys.argv[1:]
    adjacency, began = sparse.csr_array(sparse.load_npz(graph_file)), time.process_time()
    labels = (
        unseeded(adjacency, int(given)) if given.isdecimal() else seeded(adjacency, np.load(given))
    )
    print(json.dumps({"seconds": time.process_time() - began}))
    np.save(labels_file, np.array(labels).astype(int))
