"""Each library's way from a SciPy matrix to labels, with the settings that its users would choose.

As a script it times one of them: ``contenders.py NAME GRAPH.npz WARM_UP.npz K LABELS.npy``. It
imports no more than that contender needs, since some live in environments of their own.
"""

import json
import random
import sys
import time

import numpy as np
from scipy import sparse


def dblock_regularized(matrix, k):
    import dblock

    return dblock.RegularizedSpectral(k).fit_predict(matrix)


def dblock_auto(matrix, k):
    import dblock

    return dblock.AutoSpectral(k or None).fit_predict(matrix)


def arpack(matrix, k):
    from scipy.sparse.linalg import eigsh

    start = np.random.default_rng(0).random(matrix.shape[0], np.float32)
    return _rounded(eigsh(_laplacian(matrix), k, which="LA", tol=1e-3, v0=start)[1], k)


def primme(matrix, k):
    from primme import eigsh

    return _rounded(eigsh(_laplacian(matrix), k, which="LA", tol=1e-3)[1], k)


def scikit_learn(matrix, k):
    from sklearn.cluster import SpectralClustering

    options = {"affinity": "precomputed", "eigen_solver": "lobpcg", "n_init": 3, "random_state": 0}
    return SpectralClustering(k, **options).fit_predict(matrix)


def scikit_network(matrix, k):
    from sknetwork.embedding import Spectral

    return _rounded(Spectral(k - 1).fit_transform(sparse.csr_matrix(matrix)), k)


def graspologic(matrix, k):
    from graspologic.embed import LaplacianSpectralEmbed

    embed = LaplacianSpectralEmbed(form="R-DAD", n_components=k, check_lcc=False, svd_seed=0)
    return _rounded(embed.fit_transform(sparse.csr_array(matrix)), k)


def igraph_graph(matrix):
    from igraph import Graph

    upper = sparse.triu(matrix, format="coo")
    return Graph(matrix.shape[0], np.column_stack([upper.row, upper.col])), _weights(upper)


def igraph(built, k):
    random.seed(0)
    graph, weights = built
    return graph.community_leiden("modularity", weights=weights).membership


def networkit_graph(matrix):
    import networkit as nk

    upper = sparse.triu(matrix, format="coo")
    weights = _weights(upper)
    graph = nk.Graph(matrix.shape[0], weighted=weights is not None)
    ends = upper.row.astype(np.uint64), upper.col.astype(np.uint64)
    graph.addEdges(ends if weights is None else (weights, ends))
    return graph


def networkit(graph, k):
    import networkit as nk

    return nk.community.PLM(graph, refine=True).run().getPartition().getVector()


def infomap(matrix, k):
    from infomap import Infomap

    upper, flow = sparse.triu(matrix, format="coo"), Infomap(silent=True, two_level=True, seed=1)
    flow.add_links(zip(upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True))
    flow.run()
    modules = flow.get_modules()
    return [modules[node] for node in range(matrix.shape[0])]


def graph_tool(matrix, k):
    """The finest level of the nested block model, which takes no weights by default."""
    import graph_tool.all as gt

    gt.seed_rng(1)
    upper, graph = sparse.triu(matrix, format="coo"), gt.Graph(matrix.shape[0], directed=False)
    graph.add_edge_list(np.column_stack([upper.row, upper.col]))
    return np.array(gt.minimize_nested_blockmodel_dl(graph).get_bs()[0])


def _laplacian(matrix):
    degrees = np.asarray(matrix.sum(axis=1)).ravel()
    scale = (1 / np.sqrt(degrees + degrees.mean())).astype(np.float32)
    weights = matrix.data * np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
    return sparse.csr_matrix((weights, matrix.indices, matrix.indptr), shape=matrix.shape)


def _weights(upper):
    return None if np.ptp(upper.data) == 0 else upper.data.astype(np.float64)


def _rounded(vectors, k):
    from sklearn.cluster import KMeans
    from sklearn.preprocessing import normalize

    return KMeans(k, n_init=3, random_state=0).fit_predict(normalize(vectors))


if __name__ == "__main__":
    name, graph_file, warm_up_file, k, labels_file = sys.argv[1:]
    # Nobody is timed on imports, on compiling, or on building a graph of its own kind.
    build = globals().get(f"{name}_graph", lambda matrix: matrix)
    globals()[name](build(sparse.load_npz(warm_up_file)), min(int(k), 3))
    graph = build(sparse.load_npz(graph_file))
    began = time.perf_counter()
    labels = globals()[name](graph, int(k))
    print(json.dumps({"seconds": time.perf_counter() - began}))
    np.save(labels_file, labels)
