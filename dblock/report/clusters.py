"""The page's table of clusters."""

from typing import Any

import numpy as np

from dblock.report import style
from dblock.report.naming import NamedClusters, named, node_names
from dblock.report.reading import side_of
from dblock.report.tables import Line, Table
from dblock.results.annotations import Tally
from dblock.results.partners import RANKS
from dblock.results.result import Result

OPEN_ROWS, MOST_ROWS = 15, 2500  # The rest of them are folded away.
MOST_ANNOTATIONS, MEMBERS = 3, 3
_PARTNERS = {"linked_to": "Linked to", "sends_to": "Sends to", "receives_from": "Receives from"}


def cluster_table(result: Result, side: str) -> Table:
    naming = named(result, side)
    description, sizes = naming.description, naming.description.partition.sizes
    other = named(result, "column" if side == "row" else "row")
    cells: dict[str, Any] = {
        description.partition.name: [
            [Line(text=name, tag=str(cluster), colour=style.PALETTE[cluster % len(style.PALETTE)])]
            for cluster, name in enumerate(naming.names[:MOST_ROWS])
        ],
        "Nodes": [f"{size:,}" for size in sizes],
    }
    captions = []
    if description.stability is not None:
        cells["Stability"] = [f"{value:.2f}" for value in np.asarray(description.stability)]
    if tallies := naming.tallies[:MOST_ANNOTATIONS]:
        lines = zip(*(_commonest(tally, naming.covered(tally)) for tally in tallies), strict=True)
        cells["Commonest annotations"] = [list(filter(None, row)) for row in lines]
        captions.append(
            "An annotation has its share of the cluster's annotated nodes, and how many times its "
            "share of all nodes that is."
        )
    if "within" in description.partners:
        within = description.partners["within"].to_numpy()
        cells["Within"] = [f"{share:.0%}" for share in np.nan_to_num(within)]
        captions.append("Within is the share of a cluster's weight that stays inside it.")
    for name in filter(description.partners.__contains__, _PARTNERS):
        cells[_PARTNERS[name]] = _partners(description.partners, name, other)
    if f"{side}_hubs" in result.details:
        cells["Members of highest degree"] = _hubs(result, side)
    if len(sizes) > MOST_ROWS:
        captions.append(f"These are the first {MOST_ROWS:,}; dblock describe lists all.")
    rows = [list(row) for row, size in zip(zip(*cells.values()), sizes) if size]  # noqa: B905
    title, caption = f"{description.partition.name}s", " ".join(captions)
    shown = OPEN_ROWS if len(rows) > 1.5 * OPEN_ROWS else len(rows)
    return Table(title, caption, list(cells), rows[:shown], rows[shown:])


def _commonest(tally: Tally, covered: np.ndarray) -> list[Line | None]:
    chosen, name = np.where(covered, tally.commonest, -1), tally.name
    fields = tally.named(chosen).to_pylist(), tally.share(chosen), tally.enrichment(chosen)
    return [
        None if value is None else Line(value, name, f"{share:.0%} ×{fold:.{fold < 10:d}f}")
        for value, share, fold in zip(*fields, strict=True)
    ]


def _partners(columns: dict[str, Any], name: str, names: NamedClusters) -> list[list[Line]]:
    def lines(rank: str) -> list[Line | None]:
        fields = (columns[name + rank + ending].to_pylist() for ending in ("", "_share"))
        return [
            Line(names.names[cluster], str(cluster), f"{share:.0%}")
            if share and share >= 0.005
            else None
            for cluster, share in zip(*fields, strict=True)
        ]

    return [list(filter(None, row)) for row in zip(*map(lines, RANKS), strict=True)]


def _hubs(result: Result, side: str) -> list[list[Line]]:
    nodes, hubs = side_of(result, side), np.asarray(result.details[f"{side}_hubs"])
    labels = nodes.labels[hubs]
    hubs = hubs[
        (labels < MOST_ROWS) & (np.arange(len(hubs)) - labels.searchsorted(labels) < MEMBERS)
    ]
    members: list[list[Line]] = [[] for _ in nodes.sizes[:MOST_ROWS]]
    names = node_names(result, nodes.table_rows[hubs])
    for cluster, name in zip(nodes.labels[hubs], names, strict=True):
        members[cluster].append(Line(name))
    return members
