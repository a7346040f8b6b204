"""Files that are parsed in memory, for `benchmarks.memory`. Each is made once."""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from benchmarks.stores import FOLDER

NODES, EDGES = 100_000, 1_200_000

Writer = Callable[[Path], None]


def _edges(count: int = EDGES, nodes: int = NODES) -> Iterator[tuple[int, int, float]]:
    rng = np.random.default_rng(0)
    sources, targets = rng.integers(nodes, size=(2, count)).tolist()
    return zip(sources, targets, (1 + rng.random(count)).round(6).tolist(), strict=True)


def _text(lines: Callable[[], Iterable[str]]) -> Writer:
    def write(path: Path) -> None:
        with path.open("w", encoding="utf-8") as file:
            file.writelines(f"{line}\n" for line in lines())

    return write


def _graphml(nodes: int = NODES, edges: int = EDGES) -> Iterator[str]:
    yield '<graphml><key id="w" for="edge" attr.name="weight" attr.type="double"/>'
    yield '<key id="k" for="node" attr.name="kind"/><graph edgedefault="undirected">'
    for node in range(nodes):
        yield f'<node id="cell{node}"><data key="k">kind {node % 999}</data></node>'
    for source, target, weight in _edges(edges, nodes):
        yield f'<edge source="cell{source}" target="cell{target}">'
        yield f'<data key="w">{weight}</data></edge>'
    yield "</graph></graphml>"


def _gexf() -> Iterator[str]:
    yield '<gexf><graph defaultedgetype="directed"><nodes>'
    yield from (f'<node id="{node}" label="cell {node}"/>' for node in range(NODES))
    yield "</nodes><edges>"
    for source, target, weight in _edges():
        yield f'<edge source="{source}" target="{target}" weight="{weight}"/>'
    yield "</edges></graph></gexf>"


def _gml() -> Iterator[str]:
    yield "graph ["
    yield from (f'node [\nid {node}\nlabel "cell {node}"\n]' for node in range(NODES))
    for source, target, weight in _edges(EDGES // 4):
        yield f"edge [\nsource {source}\ntarget {target}\nweight {weight}\n]"
    yield "]"


def _pajek() -> Iterator[str]:
    yield f"*Vertices {NODES}"
    yield from (f'{node + 1} "cell {node}"' for node in range(NODES))
    yield "*Edges"
    yield from (f"{source + 1} {target + 1} {weight}" for source, target, weight in _edges())


def _json(nested: bool = False) -> Iterator[str]:
    """As NetworkX writes it, or ``nested`` as Cytoscape does."""
    nodes: list[Any] = [{"id": f"cell{node}"} for node in range(NODES)]
    links: list[Any] = [
        {"weight": weight, "source": f"cell{source}", "target": f"cell{target}"}
        for source, target, weight in _edges(EDGES // 2 if nested else EDGES)
    ]
    if nested:
        nodes, links = ([{"data": record} for record in records] for records in (nodes, links))
    yield json.dumps({"directed": False, "nodes": nodes, "links": links})


def _afni(regions: int = 2000) -> Iterator[str]:
    yield f"# {regions}  # Number of network ROIs\n# 2  # Number of netcc matrices"
    yield "\t".join(map(str, range(1, regions + 1)))
    for name in "CC", "FZ":
        yield f"# {name}"
        for row in np.random.default_rng(0).random((regions, regions)):
            yield "\t".join(f"{cell:.4f}" for cell in row)


def _workbook(path: Path, edges: int, stray: str | None = None) -> None:
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["source", "target", "weight"])
    for source, target, weight in _edges(edges, edges // 4):
        book.active.append([f"cell{source}", f"cell{target}", weight])
    if stray:
        book.active[stray] = " "
    book.save(path)


def _sparse_matrix() -> sparse.csc_array:
    return sparse.random_array((NODES, NODES), density=0.001, format="csc", rng=0)


def _matlab(path: Path, matrix: Callable[[], Any]) -> None:
    io.savemat(path, {"A": matrix()}, do_compression=True)


def _diagonals(path: Path) -> None:
    bands = np.ones((100, NODES)), np.arange(100)
    sparse.save_npz(path, sparse.dia_array(bands, shape=(NODES, NODES)))


WRITERS: dict[str, Writer] = {
    "edges.graphml": _text(_graphml),
    "nodes.graphml": _text(partial(_graphml, 10 * NODES, NODES)),
    "edges.gexf": _text(_gexf),
    "edges.gml": _text(_gml),
    "edges.net": _text(_pajek),
    "edges.json": _text(_json),
    "nested.json": _text(partial(_json, nested=True)),
    "matrices.netcc": _text(_afni),
    "edges.xlsx": partial(_workbook, edges=300_000),
    "stray.xlsx": partial(_workbook, edges=40, stray="XFD2000"),
    "sparse.mat": partial(_matlab, matrix=_sparse_matrix),
    "dense.mat": partial(_matlab, matrix=lambda: np.ones((5000, 5000), np.uint8)),
    "diagonals.npz": _diagonals,
}


def parsed_file(name: str) -> Path:
    """One of `WRITERS`."""
    if not (path := FOLDER / name).exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        WRITERS[name](draft := FOLDER / f"partial-{name}")
        draft.rename(path)
    return path
