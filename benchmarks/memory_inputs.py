"""Files with long ids and wide tables for `benchmarks.memory`, made once beside the stores."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from benchmarks.measure import run_dblock
from benchmarks.stores import FOLDER

BLOCKS = 4
STEP = 250_000


def edges(nodes: int, rows: int, letters: int = 0) -> Path:
    """An edge list with planted blocks. With no ``letters``, the ids are integers."""

    def parts(rng: np.random.Generator) -> Iterable[pa.Table]:
        ids, sources = _ids(nodes, letters), rng.permutation(rows) % nodes
        for own in np.split(sources, range(STEP, rows, STEP)):
            targets = rng.integers(nodes, size=len(own))
            inside = (targets // BLOCKS * BLOCKS + own % BLOCKS) % nodes
            targets = np.where(rng.random(len(own)) < 0.9, inside, targets)
            yield pa.table({"source": ids.take(own), "target": ids.take(targets)})

    return _made(f"edges-{nodes}-{rows}-{letters}.csv", parts)


def pairs(count: int) -> Path:
    """An edge list in which no two edges share a node."""
    ends = {"source": 2 * np.arange(count), "target": 2 * np.arange(count) + 1}
    return _made(f"pairs-{count}.csv", lambda _: [pa.table(ends)])


def categories(truth: Path, count: int) -> Path:
    """A covariate with so many categories, each of which lies within one planted cluster."""

    def parts(rng: np.random.Generator) -> Iterable[pa.Table]:
        planted = csv.read_csv(truth)
        codes = np.argsort(np.argsort(planted["cluster"], kind="stable")) * count // len(planted)
        yield pa.table({"node": planted["node"], "category": _words(rng, count, 12).take(codes)})

    return _made(f"categories-{truth.stem}-{count}.csv", parts)


def node_table(nodes: int, letters: int = 0, numbers: int = 5, ending: str = "csv") -> Path:
    """A row a node, shuffled: a name, a type, a count, and so many more numbers."""

    def parts(rng: np.random.Generator) -> Iterable[pa.Table]:
        ids, types, step = _ids(nodes, letters), _words(rng, 500, 12), STEP * 5 // numbers
        for own in np.split(rng.permutation(nodes), range(step, nodes, step)):
            columns = {"node": ids.take(own), "name": _words(rng, len(own), 40)}
            columns["type"] = types.take(rng.integers(len(types), size=len(own)))
            columns["size"] = rng.integers(9999, size=len(own))
            yield pa.table(
                columns | {f"x{n}": rng.random(len(own)).round(6) for n in range(numbers)}
            )

    return _made(f"nodes-{nodes}-{letters}-{numbers}.{ending}", parts)


def labels(nodes: int, letters: int, seed: int) -> Path:
    """A labels file, shuffled, in which a fifth of the nodes are astray."""

    def parts(rng: np.random.Generator) -> Iterable[pa.Table]:
        order, strays = rng.permutation(nodes), rng.integers(BLOCKS, size=nodes)
        clusters = np.where(rng.random(nodes) < 0.8, order % BLOCKS, strays)
        ids, confidence = _ids(nodes, letters).take(order), rng.random(nodes).round(4)
        yield pa.table({"node": ids, "cluster": clusters, "confidence": confidence})

    return _made(f"labels-{nodes}-{letters}-{seed}.csv", parts, seed)


def long_table(graphs: int, nodes: int, rows: int) -> Path:
    """A cohort in one table, with so many rows a graph."""

    def parts(rng: np.random.Generator) -> Iterable[pa.Table]:
        for graph in range(graphs):
            ends = {end: rng.integers(nodes, size=rows) for end in ("source", "target")}
            yield pa.table({"graph": pa.repeat(f"scan-{graph}", rows), **ends})

    return _made(f"cohort-{graphs}-{nodes}-{rows}.csv", parts)


def groups(names: list[str]) -> Path:
    """Two groups of a cohort's graphs."""
    rows = {"graph": names, "group": np.arange(len(names)) % 2}
    return _made(f"groups-{names[0]}-{len(names)}.csv", lambda _: [pa.table(rows)])


def imported(file: Path, nodes: Path | None = None) -> Path:
    """The undirected store of an edge list."""
    store = FOLDER / f"{file.stem}{'-' + nodes.stem if nodes else ''}.zarr"
    if not store.exists():
        run_dblock("import", file, store, "--undirected", "-q", *["--nodes", nodes] * bool(nodes))
    return store


def fitted(store: Path) -> Path:
    """A saved result."""
    if not (result := FOLDER / f"result-{store.name}").exists():
        run_dblock("cluster", store, "-k", BLOCKS, "--save", result, "--json", "-q")
    return result


def _made(
    name: str, parts: Callable[[np.random.Generator], Iterable[pa.Table]], seed: int = 1
) -> Path:
    if (path := FOLDER / name).exists():
        return path
    FOLDER.mkdir(parents=True, exist_ok=True)
    first = next(rest := iter(parts(np.random.default_rng(seed))))
    draft, bare = path.with_suffix(".partial"), csv.WriteOptions(quoting_style="none")
    with (
        csv.CSVWriter(draft, first.schema, write_options=bare)
        if path.suffix == ".csv"
        else parquet.ParquetWriter(draft, first.schema)
    ) as writer:
        writer.write_table(first)
        for part in rest:
            writer.write_table(part)
    return draft.rename(path)


def _ids(count: int, letters: int) -> pa.Array:
    return _words(np.random.default_rng(0), count, letters) if letters else pa.array(range(count))


def _words(rng: np.random.Generator, count: int, letters: int) -> pa.Array:
    spelled = rng.integers(ord("a"), ord("z") + 1, (count, letters), np.uint8)
    buffers = [None, pa.py_buffer(np.arange(count + 1) * letters), pa.py_buffer(spelled)]
    return pa.Array.from_buffers(pa.large_string(), count, buffers)
