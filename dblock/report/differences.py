"""Where the groups of a cohort differ."""

import textwrap
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from dblock.graph.ids import find
from dblock.report import style
from dblock.report.naming import named, node_names
from dblock.report.reading import as_result, detail
from dblock.report.tables import Line, Table
from dblock.results.result import Result

OPEN_ROWS, MOST_ROWS = 10, 500
MOST_NAMED, MOST_ANNOTATIONS = 40, 3
PANELS_ACROSS = 4
_SOURCE = "dblock cohort (JointSpectral) with --groups FILE"


def plot_differences(result: Any, ax: Axes | None = None) -> Axes:
    """The pairs of clusters or blocks that differ, by how much of their variance that is."""
    result = as_result(result)
    table, blocks = detail(result, "differences", _SOURCE), result.details.get("blocks")
    pairs, k = (
        table.filter(pc.equal(table["kind"], "pair")),
        len(blocks) if blocks else result.n_clusters,
    )
    sides = (pairs[name] for name in ("cluster", "other_cluster"))
    ends = [(pc.index_in(side, blocks[0]) if blocks else side).to_numpy() for side in sides]
    shares = np.zeros((k, k))
    for rows, columns in (ends, ends[::-1])[: 1 if result.directed else 2]:
        shares[rows, columns] = pairs["explained"].to_numpy()
    ax = style.axes(ax, *["" if blocks else "Cluster"] * 2)
    image = ax.imshow(shares, style.DENSITY, vmin=0, vmax=1, aspect="auto", extent=(0, k, k, 0))
    for axis, turn in (ax.xaxis, 90), (ax.yaxis, 0):
        if not blocks:
            style.cluster_ticks(axis, np.arange(k), np.arange(k + 1))
        elif k <= MOST_NAMED:
            names = [textwrap.fill(name, 30) for name in blocks[0].to_pylist()]
            axis.set_ticks(
                np.arange(k) + 0.5, names, size="x-small", rotation=turn, **style.VERBATIM
            )
    ax.spines[:].set(visible=True, color=style.FAINT)
    style.colour_bar(ax, image, "Share of the variance")
    return ax


def plot_findings(result: Any, ax: Axes | None = None) -> Axes:
    """A panel for each of the first pairs and nodes that differ, with a point for each graph."""
    result = as_result(result)
    strongest, graphs = detail(result, "strongest", _SOURCE), result.details["graphs"]
    findings = _with_rows(result, result.details["differences"].take(strongest["row"])).to_pylist()
    weights = np.asarray(result.details["strongest_weights"])
    tested = graphs.filter(is_tested := graphs["tested"].to_numpy())["group"].to_pylist()
    names, groups = np.unique(tested, return_inverse=True)
    column = result.details.get("tested_column")
    xs = (
        np.array(tested, float)
        if column
        else groups + np.random.default_rng(0).uniform(-0.2, 0.2, len(groups))
    )
    (ax := style.axes(ax)).set_axis_off()
    rows = -(-len(findings) // PANELS_ACROSS)
    for number, (finding, values) in enumerate(zip(findings, weights[:, is_tested], strict=True)):
        row, place = divmod(number, PANELS_ACROSS)
        panel = style.axes(
            ax.inset_axes(
                (
                    (place + 0.26) / PANELS_ACROSS,
                    1 - (row + 0.8) / rows,
                    0.7 / PANELS_ACROSS,
                    0.58 / rows,
                )
            )
        )
        panel.scatter(xs, values, 16, style.colours(groups * (not column)), linewidths=0)
        if column:
            panel.set_xlabel(column, **style.VERBATIM)
        else:
            panel.hlines(
                np.bincount(groups, values) / np.bincount(groups),
                np.arange(len(names)) - 0.3,
                np.arange(len(names)) + 0.3,
                style.INK,
                linewidth=1,
            )
            labels, turn = [textwrap.fill(name, 12) for name in names], 90 * (len(names) > 4)
            panel.set_xticks(
                range(len(names)), labels, size="small", rotation=turn, **style.VERBATIM
            )
        lines = (
            textwrap.fill(f"{line.tag} {line.text}".strip(), 38)
            for line in _subject(result, finding)[:2]
        )
        panel.set_title(
            "\n".join([*lines, f"effect {_effect(finding)}"]), size="small", **style.VERBATIM
        )
        panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        panel.tick_params(axis="y", labelsize="small")
        panel.set_ylim(bottom=min(values.min(), 0))
        panel.set_ylabel("" if place else "Weight")
    return ax


def difference_table(result: Result, kind: str) -> Table:
    """The pairs or the nodes that differ: the surest first, and of those the largest effects."""
    listed = result.details["differences"]
    listed = _with_rows(result, listed.filter(pc.equal(listed["kind"], kind)))
    rows = [
        [
            _subject(result, finding),
            [Line(finding["highest"])],
            [Line(finding["lowest"])],
            _effect(finding),
            f"{finding['explained']:.0%}",
            f"{finding['q']:.2g}",
        ]
        for finding in listed[:MOST_ROWS].to_pylist()
    ]
    things = "blocks" if "blocks" in result.details else "clusters"
    title = f"{len(listed):,} {f'pairs of {things}' if kind == 'pair' else 'nodes'} differ"
    caption = "With the groups in which the edges are strongest and weakest."
    caption += " A node may differ in its partners and not in its weight." * (kind == "node")
    caption += f" These are the first {MOST_ROWS}; --differences writes all." * (
        len(listed) > MOST_ROWS
    )
    head = [things.title() if kind == "pair" else "Node", "Highest", "Lowest", "Effect (95%)"]
    return Table(
        title, caption, [*head, "Explained", "q"], rows[:OPEN_ROWS], rows[OPEN_ROWS:], True
    )


def _with_rows(result: Result, findings: pa.Table) -> pa.Table:
    """With each node's row in the result."""
    rows, is_node = np.full(len(findings), -1), findings["node"].is_valid().to_numpy()
    if is_node.any():
        rows[is_node] = find(findings["node"].drop_null(), result.table["node"])
    return findings.append_column("row", pa.array(rows))


def _subject(result: Result, finding: dict[str, Any]) -> list[Line]:
    """The two clusters; or the node, its annotations and its cluster."""
    clusters = named(result)

    def cluster(which: int | str | None) -> Line:
        if "blocks" in result.details or which == -1:
            return Line(which if isinstance(which, str) else "")
        return Line(clusters.names[int(which or 0)], f"cluster {which}")

    if finding["kind"] == "pair":
        return [cluster(finding["cluster"]), cluster(finding["other_cluster"])]
    row = np.array([finding["row"]])
    values = ((t.name, result.node_columns[t.name][row[0]].as_py()) for t in clusters.tallies)
    annotations = [Line(value, name) for name, value in values if value not in (None, "")]
    place = [] if "blocks" in result.details else [cluster(finding["cluster"])]
    return [Line(node_names(result, row)[0], "node"), *annotations[:MOST_ANNOTATIONS], *place]


def _effect(finding: dict[str, Any]) -> str:
    """Results of earlier releases have none."""
    effect, low, high = (finding.get(name) for name in ("effect", "effect_low", "effect_high"))
    if effect is None:
        return ""
    return f"{effect:+.2f}" + ("" if low is None else f" ({low:+.2f} to {high:+.2f})")
