"""The truth behind a simulated graph, as a labels file."""

import numpy as np
import pyarrow as pa
from pyarrow import csv

from dblock.simulate.simulation import Simulation
from dblock.storage import files


def write_truth(simulation: Simulation, url: str) -> None:
    """Write ``node,cluster``, and for a co-block model the columns that tell its sides apart."""
    table = _table(simulation)
    filesystem, path = files.locate(url)
    with filesystem.open(path, "wb") as file:
        file.write(f"{','.join(table.column_names)}\n".encode())  # Arrow would quote the names.
        csv.write_csv(table, file, csv.WriteOptions(include_header=False, quoting_style="none"))


def _table(simulation: Simulation) -> pa.Table:
    rows, columns = simulation.labels, simulation.column_labels
    table = {"node": simulation.graph.node_ids, "cluster": rows}
    if columns is not None and simulation.graph.bipartite:
        table["cluster"] = np.concatenate([rows, columns])
        table["side"] = pa.array(["row", "column"]).take(np.repeat([0, 1], simulation.graph.shape))
    elif columns is not None:
        table |= {"send_cluster": rows, "receive_cluster": columns}
    return pa.table(table)
