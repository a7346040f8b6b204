"""Names for clusters, from their annotations, and for nodes, from a column of names."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa

from dblock.clustering.block_model import information
from dblock.readers.vocabulary import words
from dblock.results.annotations import LONGEST_TEXT, Tally, leaders
from dblock.results.describing import Description
from dblock.results.result import Result
from dblock.runtime.html_repr import shortened

LONGEST_VALUE = 72  # in a picture, which a longer name would crowd out
# A name must fit this share of all of a cluster's nodes, and be this much commoner there.
LEAST_SHARE, LEAST_ENRICHMENT = 0.3, 1.2
MAJORITY, SECOND_SHARE = 0.6, 0.15  # Without a majority, a second value joins the first.
QUALIFIER_SHARE = 0.7  # Another column's value tells apart two clusters of one name.
LEAST_KNOWN = 0.25
_NAME_WORDS = {"name", "title", "symbol", "term", "word", "url", "label"}


@dataclass(frozen=True)
class NamedClusters:
    description: Description
    tallies: list[Tally]
    """The columns that vary, starting with the one that says most about the clusters."""
    names: list[str]
    """Empty for a cluster that no annotation fits."""

    def covered(self, tally: Tally) -> np.ndarray:
        """Whether enough of each cluster has a value in a column for its shares to mean much."""
        return _covered(tally, self.description.partition.sizes)

    def title(self, cluster: int, length: int = LONGEST_VALUE) -> str:
        return shortened(f"{cluster} {self.names[cluster]}".strip(), length)


_named: WeakKeyDictionary[Result, list[NamedClusters]] = WeakKeyDictionary()


def named(result: Result, side: str = "row") -> NamedClusters:
    """A side's clusters. The node columns are read once for all the plots of a result."""
    if result not in _named:
        descriptions, column = Description.of(result), result.details.get("name_by")
        if column and not any(description.tally(column) for description in descriptions):
            descriptions[0].require_tally(column)
        _named[result] = [_with_names(description, column) for description in descriptions]
    return _named[result][0 if side == "row" else -1]


def value_names(tally: Tally, chosen: np.ndarray) -> list[str]:
    """Some values as text. One that is not text follows its column's name, as in "atlas 7"."""
    prefix = "" if tally.values.type == pa.large_string() else f"{tally.name} "
    return [
        shortened(f"{prefix}{value}", LONGEST_TEXT) for value in tally.named(chosen).to_pylist()
    ]


def node_names(result: Result, rows: np.ndarray) -> list[str]:
    """For some rows of the table: the name, where a node column has one, or else the id."""
    nodes, classes = result.node_columns, {tally.name for tally in named(result).tallies}
    texts = [
        column.name
        for column in nodes.schema
        if column.type in (pa.string(), pa.large_string())
        and (column.name not in classes or column.name.lower() == "name")
    ]
    ranked = [name for name in texts if _NAME_WORDS.intersection(words(name))]
    columns = [*(nodes[name] for name in ranked[:1]), result.table["node"]]
    cells = ((column[row].as_py() for column in columns) for row in rows.tolist())
    return [str(next((cell for cell in row if cell not in (None, "")), "")) for row in cells]


def _with_names(description: Description, column: str | None) -> NamedClusters:
    sizes = description.partition.sizes
    tallies = [tally for tally in description.tallies if len(tally.values) > 1]
    tallies = [tally for tally in tallies if _covered(tally, sizes).any()]
    tallies.sort(key=_bearing, reverse=True)
    if column and (chosen := description.tally(column)):
        others = [tally for tally in tallies if tally is not chosen]
        names = np.where(chosen.known > 0, _offer(chosen)[0], "")
        return NamedClusters(description, [chosen, *others], names.tolist())
    if not tallies:
        return NamedClusters(description, [], [""] * len(sizes))
    texts, inside, anywhere = (
        np.array(offered) for offered in zip(*map(_offer, tallies), strict=True)
    )
    clusters, shares = np.arange(len(sizes)), inside / np.maximum(sizes, 1)
    # This is Dice's coefficient, so a name that fits few nodes outside the cluster does best.
    fits = np.where(shares >= LEAST_SHARE, 2 * inside / (anywhere + sizes), 0)
    # But of the names that fit most of the annotated nodes, the rarest says most: a type, and not
    # the place where it lies.
    is_most = (fits > 0) & (2 * inside > np.array([tally.known for tally in tallies]))
    best = np.where(is_most, 1 + 1 / np.maximum(anywhere, 1), fits).argmax(axis=0)
    names = np.where(fits.any(axis=0), texts[best, clusters], "")

    fits *= (shares >= QUALIFIER_SHARE) & (texts != names)
    further = np.where(fits.any(axis=0), texts[fits.argmax(axis=0), clusters], "")
    longer = np.array([" · ".join(filter(None, pair)) for pair in zip(names, further, strict=True)])
    names = np.where(_repeats(longer) < _repeats(names), longer, names)
    return NamedClusters(description, tallies, names.tolist())


def _covered(tally: Tally, sizes: np.ndarray) -> np.ndarray:
    return tally.known > LEAST_KNOWN * sizes


def _repeats(names: np.ndarray) -> np.ndarray:
    """For each cluster, how many clusters have its name."""
    _, places, counts = np.unique(names, return_inverse=True, return_counts=True)
    return counts[places]


def _offer(tally: Tally) -> tuple[list[str], np.ndarray, np.ndarray]:
    """For each cluster: a name, how many of its nodes that fits, and how many of all nodes."""
    (first, second), (most, next_most) = (array.T for array in leaders(tally.counts, 2))
    both = (most < MAJORITY * tally.known) & (
        next_most >= np.maximum(SECOND_SHARE * tally.known, 2)
    )
    inside, anywhere = most + both * next_most, tally.totals[first] + both * tally.totals[second]
    enrichment = inside / np.maximum(tally.known, 1) * tally.totals.sum() / anywhere
    others = np.where(both, value_names(tally, second), "")
    more = np.where(inside < MAJORITY * tally.known, "others", "")
    parts = zip(value_names(tally, first), others, more, strict=True)
    texts = [" + ".join(filter(None, words)) for words in parts]
    return texts, inside * (enrichment >= LEAST_ENRICHMENT) * (most > 1), anywhere


def _bearing(tally: Tally) -> float:
    """The information that a column has of the clusters, over the entropy of the finer."""
    shares = (counts / counts.sum() for counts in (tally.totals, tally.known[tally.known > 0]))
    detail = max(-share @ np.log(share) for share in shares)
    return float(information(tally.counts.astype(float)) / detail)
