"""Simulated stores, made once in a folder and reused by later benchmarks."""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.measure import run_dblock

FOLDER = Path(
    os.environ.get("DBLOCK_STORES", Path(tempfile.gettempdir()) / "dblock-stores")
).absolute()


@dataclass(frozen=True)
class Simulated:
    store: Path
    truth: Path

    def matrix(self) -> Any:
        """The whole adjacency matrix, in memory."""
        import numpy as np
        from scipy import sparse

        import dblock

        graph = dblock.open_graph(self.store)
        slab = graph.adjacency.slab(0, graph.shape[0])
        arrays = np.ones(len(slab.indices), np.float32), slab.indices, slab.indptr.astype(np.int32)
        return sparse.csr_array(arrays, shape=graph.shape)

    def labels(self) -> Any:
        """The planted clusters, in the order of the nodes."""
        import pandas as pd

        return pd.read_csv(self.truth)["cluster"].to_numpy()

    def ari(self, labels: Path) -> float:
        """The agreement of a labels file with the planted clusters."""
        import pandas as pd
        from sklearn.metrics import adjusted_rand_score

        planted, found = (pd.read_csv(file, index_col="node") for file in (self.truth, labels))
        return adjusted_rand_score(planted["cluster"], found.iloc[:, 0].loc[planted.index])


def simulated(model: str, nodes: int, k: int, degree: int, *options: object) -> Simulated:
    """What ``dblock simulate`` writes with seed 0. DBLOCK_STORES names the folder."""
    name = "-".join(map(str, (model, nodes, k, degree, *options)))
    made = Simulated(FOLDER / f"{name}.zarr", FOLDER / f"{name}.csv")
    if not made.truth.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        size = ("--nodes", nodes, "-k", k, "--degree", degree)
        run = run_dblock(
            "simulate", model, made.store, *size, *options, "--truth", made.truth, "--overwrite"
        )
        print(f"Simulated {name} in {run.seconds:.0f} s, with a peak of {run.gigabytes}.")
    return made
