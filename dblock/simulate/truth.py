"""The truth behind a simulated graph, as a labels file."""

import numpy as np
import pyarrow as pa

from dblock.simulate.simulation import Simulation


def truth_table(simulation: Simulation) -> pa.Table:
    """``node,cluster``, and for a co-block model the columns that tell its sides apart."""
    rows, columns = simulation.labels, simulation.column_labels
    table = {"node": simulation.graph.node_ids, "cluster": rows}
    if columns is not None and simulation.graph.bipartite:
        table["cluster"] = np.concatenate([rows, columns])
        table["side"] = pa.array(["row", "column"]).take(np.repeat([0, 1], simulation.graph.shape))
    elif columns is not None:
        table |= {"send_cluster": rows, "receive_cluster": columns}
    return pa.table(table)
