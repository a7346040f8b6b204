"""The page's tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dblock.report.flows import flow_matrix
from dblock.report.nodes import top_movers
from dblock.report.style import figure
from dblock.results.annotations import LONGEST_TEXT
from dblock.results.result import Result
from dblock.runtime.html_repr import shortened

FLOWS = 10


@dataclass(frozen=True)
class Line:
    """A line in a cell: the user's text, between a small tag and a figure."""

    text: Any
    tag: str = ""
    figure: str = ""
    colour: str = ""
    """The colour of the tag, if it is a cluster's number."""

    def __post_init__(self) -> None:
        for name in "text", "tag":
            object.__setattr__(self, name, shortened(getattr(self, name), LONGEST_TEXT))


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    head: list[str]
    rows: list[list[Any]]
    """A cell is a figure, as text, or else a list of lines."""
    folded: Sequence[list[Any]] = ()
    """Further rows, which show on a click."""
    wide: bool = False


def mover_table(result: Result) -> Table:
    names, top = top_movers(result)
    rows = [
        [[Line(name)], str(row["send_cluster"]), str(row["receive_cluster"])]
        for name, row in zip(names, top.to_pylist(), strict=True)
    ]
    caption = "One number means one cluster on both sides."
    if not result.parameters.get("stacked"):
        caption = "The two sides are numbered apart. With --stacked they share their clusters."
    return Table("Their clusters", caption, ["Node", "Sends in", "Receives in"], rows)


def flow_table(result: Result) -> Table:
    flow = flow_matrix(result)
    net = flow - flow.T
    pairs = np.unravel_index(np.argsort(-net, axis=None, kind="stable")[:FLOWS], net.shape)
    rows = [
        [str(a), str(b), figure(flow[a, b]), figure(flow[b, a]), f"{flow[a, b] / both:.0%}"]
        for a, b, both in zip(*pairs, (flow + flow.T)[pairs], strict=True)
        if net[a, b] > 0
    ]
    caption = "The pairs of clusters with the most weight one way, less the weight back."
    return Table("Net flows", caption, ["From", "To", "Weight", "Back", "One way"], rows)
