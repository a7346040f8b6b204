"""A file that is parsed in memory is refused first if the budget has no room for it."""

import json
import re

import networkx as nx
import numpy as np
import openpyxl
import pytest
from scipy import io, sparse

from dblock import as_graph, settings
from dblock.errors import BudgetError
from dblock.graph.build.entries import TASK_BYTES
from dblock.runtime.memory import BASELINE

GRAPH = nx.gnm_random_graph(100, 2000, seed=0)
MATRIX = nx.to_numpy_array(GRAPH)
NUMBERS = " ".join(map(str, range(100)))
WRITERS = {
    "graphml": lambda path: nx.write_graphml(GRAPH, path),
    "graphml.gz": lambda path: nx.write_graphml(GRAPH, path),
    "gexf": lambda path: nx.write_gexf(GRAPH, path),
    "gml": lambda path: nx.write_gml(GRAPH, path),
    "net": lambda path: nx.write_pajek(GRAPH, path),
    "json": lambda path: path.write_text(json.dumps(nx.node_link_data(GRAPH))),
    "mat": lambda path: io.savemat(path, {"P": {"A": MATRIX}}, do_compression=True),
    "npz": lambda path: sparse.save_npz(path, sparse.bsr_array(MATRIX)),
    "netcc": lambda path: np.savetxt(
        path, MATRIX, "%d", header=f"# 100 # Number of network ROIs\n{NUMBERS}\n# CC", comments=""
    ),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_the_refusal_names_a_budget_that_is_taken(ending, tmp_path):
    WRITERS[ending](path := tmp_path / f"graph.{ending}")
    with settings(memory=BASELINE + TASK_BYTES + 20_000):  # enough for an edge list
        with pytest.raises(BudgetError) as refusal:
            as_graph(path)
        assert as_graph(saved_edges(tmp_path)).n_edges == 1
    with settings(memory=re.search(r"at least (\d+ MB)", str(refusal.value))[1]):
        assert as_graph(path).n_edges == 2000


def saved_edges(folder):
    (path := folder / "edges.csv").write_text("source,target\na,b\n")
    return path


def test_a_stray_cell_is_named(tmp_path):
    book = openpyxl.Workbook()
    for row in ("source", "target"), ("a", "b"):
        book.active.append(row)
    book.active["XFD2000"] = " "
    book.save(path := tmp_path / "stray.xlsx")
    with (
        settings(memory="600MB"),
        pytest.raises(BudgetError, match="reaches to XFD2000") as refusal,
    ):
        as_graph(path)
    assert "--memory 1." in refusal.value.args[0]
