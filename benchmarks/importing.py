"""Time and peak memory of `dblock import`, beside the in-memory way.

    python -m benchmarks.importing [--rows 20000000] [--large 100000000] [--ids text] [--reads]

Rows join two of a million scattered 18-digit ids, and have a count for a weight. The peer is
`pandas.read_csv`, `factorize`, and SciPy's CSR with its transpose; it writes nothing.

With --reads it times nothing. It counts the reads of the input, of scratch and of the new store,
at each size and at a tenth of it, and fails if ten times the rows take over 13 times the reads.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

import dblock
from benchmarks.measure import Run, run_dblock, run_python, table
from tests.reads import counted_reads

NODES = 1_000_000
STEP = 2_000_000
MOST_GROWTH = 13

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


def compare_reads(edges: Callable[[int], Path], sizes: list[int]) -> None:
    lines, worst = [], 0.0
    for rows in sizes:
        counts = []
        for file in edges(rows // 10), edges(rows):
            with tempfile.TemporaryDirectory(dir=file.parent) as folder, counted_reads() as reads:
                dblock.import_graph(file, f"{folder}/graph.zarr")
            counts.append((len(reads), sum(reads) / 1e6))
        requests, megabytes = (
            f"{few:,.0f} to {many:,.0f}: {many / few:.1f} times"
            for few, many in np.transpose(counts)
        )
        lines.append((f"{rows // 10:,} to {rows:,}", requests, megabytes))
        worst = max(worst, *np.divide(counts[1], counts[0]))
    print(table(["rows", "requests", "megabytes"], lines))
    if worst > MOST_GROWTH:
        sys.exit(f"Ten times the rows took {worst:.1f} times the reads.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000_000)
    parser.add_argument("--large", type=int, default=100_000_000, help="rows in 1 GB; 0 for none")
    parser.add_argument("--ids", choices=["integer", "text"], default="integer")
    parser.add_argument("--folder", type=Path, help="where to keep the files for another run")
    parser.add_argument("--reads", action="store_true", help="count reads, and time nothing")
    given = parser.parse_args()

    with tempfile.TemporaryDirectory() as temporary:

        def edges(rows: int) -> Path:
            path = (given.folder or Path(temporary)) / f"{given.ids}-{rows}.csv"
            return write_edges(path, rows, given.ids == "text")

        if given.reads:
            compare_reads(edges, [rows for rows in (given.rows, given.large) if rows])
            return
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
