"""Time and peak memory of `dblock import`, beside the in-memory way.

    python -m benchmarks.importing [--rows 20000000] [--large 100000000] [--ids text]

Rows join two of a million scattered 18-digit ids, and have a count for a weight. The peer is
`pandas.read_csv`, `factorize`, and SciPy's CSR with its transpose; it writes nothing.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.measure import Run, run_dblock, run_python, table

NODES = 1_000_000
STEP = 2_000_000

PEER = """
import sys
import numpy as np, pandas as pd
from scipy import sparse
edges = pd.read_csv(sys.argv[1])
codes, ids = pd.factorize(np.concatenate([edges["source"], edges["target"]]))
ends = codes[: len(edges)], codes[len(edges) :]
matrix = sparse.csr_array((edges["weight"].to_numpy(np.float32), ends), shape=(len(ids),) * 2)
transpose = matrix.T.tocsr()
"""


def write_edges(path: Path, rows: int, text: bool = False) -> Path:
    """Write the file, unless an earlier run left it."""
    if path.exists():
        return path
    rng = np.random.default_rng(0)
    numbers = rng.integers(10**17, 10**18, NODES)
    ids = pa.array(np.char.add("n", numbers.astype(str)) if text else numbers)
    schema = pa.schema({"source": ids.type, "target": ids.type, "weight": pa.int64()})
    draft = path.with_suffix(".partial")
    with csv.CSVWriter(draft, schema, write_options=csv.WriteOptions(quoting_style="none")) as out:
        for start in range(0, rows, STEP):
            count = min(STEP, rows - start)
            ends = [ids.take(rng.integers(NODES, size=count)) for _ in range(2)]
            out.write_table(pa.table([*ends, rng.geometric(0.3, count)], schema=schema))
    return draft.rename(path)


def imported(edges: Path, *options: str) -> Run:
    with tempfile.TemporaryDirectory(dir=edges.parent) as folder:
        return run_dblock("import", edges, f"{folder}/graph.zarr", "--quiet", *options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000_000)
    parser.add_argument("--large", type=int, default=100_000_000, help="rows in 1 GB; 0 for none")
    parser.add_argument("--ids", choices=["integer", "text"], default="integer")
    parser.add_argument("--folder", type=Path, help="where to keep the files for another run")
    given = parser.parse_args()

    with tempfile.TemporaryDirectory() as temporary:

        def edges(rows: int) -> Path:
            path = (given.folder or Path(temporary)) / f"{given.ids}-{rows}.csv"
            return write_edges(path, rows, given.ids == "text")

        peer, own = run_python("-c", PEER, edges(given.rows)), imported(edges(given.rows))
        tenth = imported(edges(given.rows // 10))
        runs = [
            ("pandas and SciPy", given.rows, peer, ""),
            ("dblock", given.rows, own, f"{peer.seconds / own.seconds:.1f} times as fast"),
            ("dblock", given.rows // 10, tenth, f"1/{own.seconds / tenth.seconds:.1f} of the time"),
        ]
        if given.large:
            large, tenth = (imported(edges(given.large // n), "--memory", "1GB") for n in (1, 10))
            share = f"1/{large.seconds / tenth.seconds:.1f} of the time"
            runs.append(("dblock, `--memory 1GB`", given.large, large, ""))
            runs.append(("dblock, `--memory 1GB`", given.large // 10, tenth, share))
    lines = [
        (who, f"{n:,}", f"{run.seconds:.1f} s", run.gigabytes, ratio) for who, n, run, ratio in runs
    ]
    print(table(["", "rows", "time", "peak memory", "beside the row above"], lines))


if __name__ == "__main__":
    main()
