"""`classify`: read the known labels, choose a rule, and apply it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.graph.graph import Graph
from dblock.methods.classify.accuracy import Accuracy
from dblock.methods.classify.known import Known
from dblock.methods.classify.other_graph import from_other_graph
from dblock.methods.classify.rules import Rule, Trial, choose_rule
from dblock.methods.fitting import Fitting, identities
from dblock.readers import as_graph
from dblock.runtime.job import note
from dblock.runtime.seeds import RandomState
from dblock.storage.files import Location

REVISION = 2  # as an estimator's


@dataclass(frozen=True)
class Classified:
    table: pa.Table
    facts: dict[str, Any]


def classify(
    graph: Any,
    known: Any,
    *,
    column: str | None = None,
    known_graph: Any = None,
    checkpoint: Location | None = None,
    random_state: RandomState = 0,
) -> Any:
    """Label every node from those whose labels are known, which keep theirs.

    Known labels that are held back show whether like links to like, as in communities, or to the
    same partners, as with cell types.

    Parameters
    ----------
    graph : anything that `dblock.as_graph` takes
    known : Series or dict by node id; a table or its file; or a result, its store or its model
        An empty label is unknown. So is -1, unless the only other label is 1.
    column : str, optional
        The column of a table that holds the labels. By default cluster, label, or the only one.
    known_graph : anything that `dblock.as_graph` takes, optional
        The graph whose nodes ``known`` labels, such as another brain. Each node then takes the type
        that it is most like there, or none, and no accuracy is estimated.
    checkpoint, random_state
        As for `RegularizedSpectral`.

    Returns
    -------
    pandas.DataFrame
        ``node``, ``label`` and ``confidence``, in the graph's order. A node that nothing reaches
        has no label. Its ``attrs`` hold the ``rule``, a 95% ``accuracy_interval`` for the
        unknown nodes, and the ``expected_accuracy``, which is None if too few labels are known.

    Examples
    --------
    >>> two_cliques = np.kron(np.eye(2), 1 - np.eye(3))
    >>> classify(two_cliques, {0: "ant", 5: "bee"})["label"].tolist()
    ['ant', 'ant', 'ant', 'bee', 'bee', 'bee']
    """
    import pandas as pd

    outcome = classified(graph, known, column, checkpoint, random_state, known_graph)
    frame, labels = outcome.table.to_pandas(), outcome.table["label"]
    if labels.null_count and pa.types.is_integer(labels.type):  # They must not become floats.
        frame["label"] = labels.cast(pa.int64()).to_pandas(types_mapper=lambda _: pd.Int64Dtype())
    frame.attrs = outcome.facts
    return frame


def classified(
    data: Any,
    source: Any,
    column: str | None,
    checkpoint: Location | None,
    seed: RandomState,
    known_graph: Any = None,
) -> Classified:
    with Fitting.start(seed) as fitting:
        graph = as_graph(data).for_fitting()
        graph.require_nonnegative()
        if known_graph is not None:
            (other := as_graph(known_graph).for_fitting()).require_nonnegative()
            known = Known.read(source, other, column, graph)
            inputs = {"known": known.codes, "known_graph": other.out_degrees + other.in_degrees}
            with fitting.checkpointed(checkpoint, graph, REVISION, method="classify", **inputs):
                return _transferred(graph, other, known, fitting.rng)
        known = Known.read(source, graph, column)
        with fitting.checkpointed(
            checkpoint, graph, REVISION, method="classify", known=known.codes
        ):
            return _classified(graph, known, fitting.rng)


def _classified(graph: Graph, known: Known, rng: np.random.Generator) -> Classified:
    trial = choose_rule(graph, known.codes, rng)
    labels, confidence = trial.rule.apply(graph, known.codes, rng)
    sizes, unknown = np.bincount(known.codes[known.codes >= 0]), labels[known.codes < 0]
    lone = int(np.count_nonzero(sizes == 1))
    reached = float(np.mean(unknown >= 0)) if len(unknown) else 1.0
    accuracy = Accuracy.of(trial.guesses[trial.rule], trial.truths, lone / sizes.sum(), reached)
    facts = {
        "rule": trial.rule.name.lower(),
        "expected_accuracy": accuracy.expected,
        "accuracy_interval": [accuracy.low, accuracy.high],
        "held_back": len(trial.truths),
        "nodes": len(labels),
        "known": int((known.codes >= 0).sum()),
        "unlabelled": int((labels < 0).sum()),
    }
    _tell(trial, accuracy, facts, len(known.names), lone)
    return Classified(_table(graph, known, labels, confidence), facts)


def _transferred(graph: Graph, other: Graph, known: Known, rng: np.random.Generator) -> Classified:
    """Labels that are held back in one graph say nothing of how far another differs from it."""
    labels, confidence, n_known = from_other_graph(graph, other, known, rng)
    facts = {
        "rule": "partners",
        "expected_accuracy": None,
        "accuracy_interval": [0.0, float(np.mean(labels >= 0))],
        "held_back": 0,
        "nodes": len(labels),
        "known": n_known,
        "unlabelled": int((labels < 0).sum()),
    }
    note(
        f"{facts['unlabelled']:,} of {len(labels):,} nodes resemble no known type, and get none. "
        "The accuracy in a new graph cannot be estimated: check some labels of each confidence."
    )
    return Classified(_table(graph, known, labels, confidence), facts)


def _table(graph: Graph, known: Known, labels: np.ndarray, confidence: np.ndarray) -> pa.Table:
    columns = {"label": known.named(labels), "confidence": confidence.astype(np.float32).round(4)}
    return pa.table(identities(graph) | columns)


def _tell(trial: Trial, accuracy: Accuracy, facts: dict[str, Any], labels: int, lone: int) -> None:
    note(
        f"Known: {facts['known']:,} of {facts['nodes']:,} nodes, with {labels:,} labels."
        + f" {lone:,} of the labels are known for one node only, and cannot be tested." * bool(lone)
    )
    right = {rule: np.count_nonzero(trial.guesses[rule] == trial.truths) for rule in Rule}
    (other,) = set(Rule) - {trial.rule}
    scores = (
        f" Of {len(trial.truths):,} known labels that were held back, it got "
        f"{right[trial.rule]:,} right, and the other rule {right[other]:,}."
    )
    note(f"Rule: {trial.rule}." + scores * bool(len(trial.truths)))
    interval = f"{accuracy.low:.2f} to {accuracy.high:.2f}"
    if accuracy.expected is None:
        note(
            f"Too few nodes of each label are known to estimate the accuracy: it may be {interval}."
        )
    else:
        note(
            f"Expected accuracy: {accuracy.expected:.2f} (95% interval {interval}), if the known "
            "nodes are typical of the rest."
        )
    if facts["unlabelled"]:
        note(f"{facts['unlabelled']:,} nodes get no label, since no known one reaches them.")
