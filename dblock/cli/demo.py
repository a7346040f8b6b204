"""``dblock demo``"""

import time

from dblock.cli.computing import Computing
from dblock.cli.groups import Seed, with_groups
from dblock.cli.messages import say

NODES, CLUSTERS, DEGREE = 50_000, 20, 40


@with_groups
def demo(*, seed: Seed = 0, computing: Computing) -> None:
    """Plant communities, find them again, and score the answer."""
    from sklearn.metrics import adjusted_rand_score

    from dblock.methods.regularized import RegularizedSpectral
    from dblock.simulate import dcsbm

    with computing.started():
        say(f"Planting {CLUSTERS} communities in a graph of {NODES:,} nodes.")
        planted = dcsbm(NODES, CLUSTERS, DEGREE, random_state=seed)
        began = time.perf_counter()
        model = RegularizedSpectral(CLUSTERS, random_state=seed).fit(planted.graph)
        seconds = time.perf_counter() - began
    agreement = adjusted_rand_score(planted.labels, model.labels_)
    print(model.result_)
    print(f"ARI {agreement:.3f} against the planted communities, in {seconds:.1f} s.")
    print("Now try your own graph: dblock cluster edges.csv -o labels.csv")
